"""Which of a device's qubits and couplings work, and where a circuit fits on them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit.circuit.library import CXGate
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import InstructionProperties, Target
from qiskit.transpiler.passes import SabreLayout, VF2Layout
from scipy.cluster.hierarchy import DisjointSet

Pair = tuple[int, int]

#: IBM reports an error of 1 for a gate that does not work, and a readout near 0.5 is a coin toss.
DEAD_ERROR = 0.4
#: Steps of the search for a perfect fit, and for a less noisy one once there is a fit.
_SEARCH_STEPS = (2_000_000, 200_000)
_SABRE_TRIALS = 8
#: Every shot runs the whole preparation, but only some of the evolution's terms.
_TERM_WEIGHT = 0.2


class Chip:
    """A target's coupling graph, with the error of each qubit and coupling."""

    def __init__(self, target: Target) -> None:
        self._target = target
        # A qubit that the service has switched off has no operations left.
        self._qubit_errors = [self._qubit_error(qubit) for qubit in range(target.num_qubits)]
        self._pair_errors: dict[Pair, float] = {}
        for edge in target.build_coupling_map().get_edges():
            pair, error = _ordered(edge), min(self._errors(edge), default=0.0)
            self._pair_errors[pair] = min(error, self._pair_errors.get(pair, error))
        # A coupling weighs 1 plus its error in percent, so that paths avoid the bad ones.
        self._graph = rx.PyGraph(multigraph=False)
        self._graph.add_nodes_from(range(target.num_qubits))
        self._graph.add_edges_from(
            [
                (*pair, 1 + 100 * (error if self.works(pair) else 1.0))
                for pair, error in self._pair_errors.items()
            ]
        )

    def _errors(self, qubits: tuple[int, ...]) -> list[float]:
        names = self._target.operation_names_for_qargs(qubits)
        errors = (getattr(self._target[name].get(qubits), "error", None) for name in names)
        return [error for error in errors if error is not None]

    def _qubit_error(self, qubit: int) -> float:
        target = self._target
        if "measure" in target and not target.instruction_supported("measure", (qubit,)):
            return 1.0
        listed = (target[name].get((qubit,)) for name in ("measure", "sx") if name in target)
        return max((getattr(each, "error", None) or 0.0 for each in listed), default=0.0)

    def works(self, qubits: Sequence[int]) -> bool:
        """Whether a qubit works; or a pair of them, and their coupling."""
        coupling = self._pair_errors.get(_ordered(qubits), 1.0) if len(qubits) == 2 else 0.0
        return max(coupling, *(self._qubit_errors[qubit] for qubit in qubits)) < DEAD_ERROR

    def path(self, start: int, end: int) -> list[int]:
        """The least noisy way from one qubit to another."""
        if self._pair_errors.get(_ordered((start, end)), 1.0) < DEAD_ERROR:
            return [start, end]
        paths = rx.dijkstra_shortest_paths(self._graph, start, end, weight_fn=float)
        if end not in paths:
            raise ValueError(f"A term joins qubits {start} and {end}, which no path connects.")
        return list(paths[end])

    def swaps(self, moves: dict[int, int]) -> list[Pair]:
        """Swaps that take what is at each key to its value, over working couplings if they can."""
        working = self._graph.copy()
        working.remove_edges_from([pair for pair in self._pair_errors if not self.works(pair)])
        parts = rx.connected_components(working)
        joined = all(any({*move} <= part for part in parts) for move in moves.items())
        return list(rx.graph_token_swapper(working if joined else self._graph, moves, seed=0))

    def route(self, circuit: QuantumCircuit, qubits: tuple[int, ...]) -> QuantumCircuit:
        """Swap qubits together as gates need them, and put every one back at the end."""
        while wide := {item.name for item in circuit.data if len(item.qubits) > 2} - {"barrier"}:
            circuit = circuit.decompose(list(wide))
        routed = QuantumCircuit(self._target.num_qubits, circuit.num_clbits)
        where = dict(zip(circuit.qubits, qubits, strict=True))
        swaps = []
        for item in circuit.data:
            if len(item.qubits) == 2 and item.name != "barrier":
                for pair in pairwise(self.path(*(where[q] for q in item.qubits))[:-1]):
                    routed.swap(*pair)
                    swaps.append(pair)
                    exchange = {pair[0]: pair[1], pair[1]: pair[0]}
                    where = {q: exchange.get(place, place) for q, place in where.items()}
            clbits = [circuit.find_bit(c).index for c in item.clbits]
            routed.append(item.operation, [where[q] for q in item.qubits], clbits)
        for pair in reversed(swaps):
            routed.swap(*pair)
        return routed

    def working_target(self) -> Target:
        """The target without its dead couplings, which a router would use like any other."""
        if all(map(self.works, self._pair_errors)):
            return self._target
        return restricted(self._target, lambda on: len(on) != 2 or self.works(on))

    def choose_layout(
        self, circuit: QuantumCircuit, interactions: Iterable[Sequence[int]]
    ) -> list[int]:
        """A working qubit for each of the circuit's, with those that interact close together."""
        width = circuit.num_qubits
        gates = [
            _ordered(pair)
            for item in circuit.data
            if len(item.qubits) > 1 and item.name != "barrier"
            for pair in pairwise(circuit.find_bit(qubit).index for qubit in item.qubits)
        ]
        terms = sorted({_ordered(pair) for group in interactions for pair in pairwise(group)})
        qubits, target = self._room_for(width)
        best = _perfect_fit(_probe(width, gates + terms), target)
        if best is None:
            fits = (
                _perfect_fit(_probe(width, gates + _chained(gates, terms, width)), target),
                _routed_fit(_probe(width, gates + terms), target),
            )
            distances = target.build_coupling_map().distance_matrix

            def length(places: list[int], pairs: list[Pair]) -> float:
                return float(sum(distances[places[a], places[b]] for a, b in pairs))

            best = min(
                (each for each in fits if each is not None),
                key=lambda places: length(places, gates) + _TERM_WEIGHT * length(places, terms),
            )
        return [qubits[place] for place in best]

    def _room_for(self, width: int) -> tuple[list[int], Target]:
        """The best part of the chip that is large enough, as a target of its own."""
        pairs = list(filter(self.works, self._pair_errors))
        qubits = _largest_component(pairs)
        if len(qubits) < width:
            pairs = list(self._pair_errors)
            qubits = _largest_component(pairs)
        if len(qubits) < width:
            qubits = list(range(len(self._qubit_errors)))
        place = {qubit: index for index, qubit in enumerate(qubits)}
        couplings = {
            (place[a], place[b]): InstructionProperties(error=self._pair_errors[pair])
            for pair in pairs
            for a, b in (pair, pair[::-1])
            if a in place
        }
        readouts = {(place[q],): InstructionProperties(error=self._qubit_errors[q]) for q in qubits}
        target = Target(num_qubits=len(qubits))
        target.add_instruction(CXGate(), couplings)
        target.add_instruction(Measure(), readouts)
        return qubits, target


def restricted(
    whole: Target, keeps: Callable[[tuple[int, ...]], bool], without: str | None = None
) -> Target:
    """A target as wide, on some qubits and couplings only, and without the named operation."""
    timing = vars(whole.timing_constraints())
    part = Target(
        None, whole.num_qubits, whole.dt, qubit_properties=whole.qubit_properties, **timing
    )
    for name in (name for name in whole.operation_names if name != without):
        operation = whole.operation_from_name(name)
        kept = {on: properties for on, properties in whole[name].items() if on is None or keeps(on)}
        part.add_instruction(operation, None if isinstance(operation, type) else kept, name)
    return part


def _ordered(pair: Sequence[int]) -> Pair:
    return min(pair), max(pair)


def _largest_component(pairs: list[Pair]) -> list[int]:
    graph = rx.PyGraph()
    graph.extend_from_edge_list(pairs)
    return sorted(max(rx.connected_components(graph), key=len, default=()))


def _probe(width: int, pairs: list[Pair]) -> QuantumCircuit:
    """All that a layout pass needs to know. No optimization sees it, so no gate cancels."""
    probe = QuantumCircuit(width, width)
    for pair in pairs:
        probe.cx(*pair)
    probe.measure(probe.qubits, probe.clbits)
    return probe


def _chained(gates: list[Pair], terms: list[Pair], width: int) -> list[Pair]:
    """The terms that join the circuit's parts end to end, since a long chain fits most chips."""
    degrees = Counter(qubit for pair in set(gates) for qubit in pair)
    parts = DisjointSet(range(width))
    for pair in gates:
        parts.merge(*pair)
    kept = []
    for pair in sorted(terms, key=lambda pair: pair[1] - pair[0]):
        if max(degrees[qubit] for qubit in pair) < 2 and parts.merge(*pair):
            degrees.update(pair)
            kept.append(pair)
    return kept


def _perfect_fit(probe: QuantumCircuit, target: Target) -> list[int] | None:
    search = VF2Layout(target=target, seed=-1, call_limit=_SEARCH_STEPS)
    search.run(circuit_to_dag(probe))
    layout = search.property_set["layout"]
    return None if layout is None else [layout[qubit] for qubit in probe.qubits]


def _routed_fit(probe: QuantumCircuit, target: Target) -> list[int]:
    trials = {"swap_trials": _SABRE_TRIALS, "layout_trials": _SABRE_TRIALS}
    search = SabreLayout(target, seed=0, skip_routing=True, **trials)
    search.run(circuit_to_dag(probe))
    return [search.property_set["layout"][qubit] for qubit in probe.qubits]
