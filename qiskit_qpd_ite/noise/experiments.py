"""The circuits of the design, on the device's qubits, and their counts sorted by part."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby, product

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Instruction
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit_experiments.library import LocalReadoutError, ProcessTomography
from qiskit_experiments.library.tomography.basis import LocalMeasurementBasis, LocalPreparationBasis

from ..backends.outcomes import Outcomes
from .design import DEPTHS, TRAIN, preparations, rotations, table_shape
from .parts import CROSSTALK, WAITS, Part, Timing
from .wait_design import AXES, BLOCKS, block_delays


@dataclass(frozen=True)
class Experiment:
    """One circuit, which fills one cell in the table of each of some parts.

    Attributes:
        cell: The preparation and the measurement setting.
        clbits: Each part's outcome, lowest bit first.
        flips: For waits, which blocks are entered flipped.
    """

    circuit: QuantumCircuit
    cell: tuple[int, int]
    clbits: dict[Part, Sequence[int]]
    flips: tuple[bool, ...] = ()


def experiments(
    layers: Iterable[Sequence[Part]], width: int, measure: Instruction, timing: Timing | None
) -> list[Experiment]:
    """Every circuit of the layers, each named like its one register."""
    found: list[Experiment] = []
    for layer in layers:
        if layer[0].name in WAITS:
            assert timing is not None
            found += _waits(layer, width, measure, timing, len(found))
        else:
            found += _tomography(layer, width, measure, len(found))
    return found


def tabulate(done: Sequence[Experiment], outcomes: Iterable[Outcomes]) -> dict[Part, np.ndarray]:
    """Each part's counts, in the form of its probabilities."""
    copies = defaultdict(list)
    for experiment, seen in zip(done, outcomes, strict=True):
        bits = np.unpackbits(seen.octets, axis=1, bitorder="little")
        for part, clbits in experiment.clbits.items():
            values = bits[:, clbits] @ (1 << np.arange(len(clbits)))
            histogram = np.bincount(values, seen.counts, minlength=1 << len(clbits))
            copies[part, experiment.cell, experiment.flips].append(histogram)
    tables = {part: np.zeros(table_shape(part)) for part, _, _ in copies}
    for (part, cell, _), found in copies.items():
        # Runtime's local sampler, given a seed, replays the same shots: they count only once.
        replayed = np.count_nonzero(found[0]) > 1 and (np.array(found) == found[0]).all()
        tables[part][cell] += found[0] if replayed else np.sum(found, axis=0)
    return tables


def _blank(width: int, num_clbits: int, serial: int) -> QuantumCircuit:
    name = f"c{serial}"
    return QuantumCircuit(
        QuantumRegister(width, "q"), ClassicalRegister(num_clbits, name), name=name
    )


def _tomography(
    layer: Sequence[Part], width: int, measure: Instruction, serial: int
) -> Iterator[Experiment]:
    for offset, cell in enumerate(np.ndindex(table_shape(layer[0])[:2])):
        pieces = [_local_circuits(part.name, len(part.qubits))[cell] for part in layer]
        size = pieces[0].num_clbits
        circuit = _blank(width, size * len(layer), serial + offset)
        clbits = {part: range(size * i, size * (i + 1)) for i, part in enumerate(layer)}
        for part, piece in zip(layer, pieces, strict=True):
            for item in piece.data:
                places = [piece.find_bit(clbit).index for clbit in item.clbits]
                circuit.append(
                    measure if part.name == "measure" and places == [0] else item.operation,
                    [part.qubits[piece.find_bit(qubit).index] for qubit in item.qubits],
                    [clbits[part][place] for place in places],
                    copy=False,
                )
        yield Experiment(circuit, (cell[0], cell[1]), dict(clbits))


@cache
def _local_circuits(name: str, width: int) -> dict[tuple[int, ...], QuantumCircuit]:
    """A part's circuits from qiskit-experiments, in native gates, by their cell."""
    if name == "readout":
        readouts = LocalReadoutError([0]).circuits()
        return {(int(each.metadata["state_label"]), 0): each for each in readouts}
    tested = QuantumCircuit(width, int(name == "measure"))
    for _ in range(DEPTHS.get(name, 1)):
        tested.append(get_standard_gate_name_mapping()[name], tested.qubits, tested.clbits)
    found = _process_circuits(tested)
    if name == "sx":
        train = QuantumCircuit(1)
        for _ in range(TRAIN):
            train.sx(0)
            train.rz(np.pi, 0)
        found |= {
            (p, m + len(rotations())): each for (p, m), each in _process_circuits(train).items()
        }
    return found


def _process_circuits(tested: QuantumCircuit) -> dict[tuple[int, ...], QuantumCircuit]:
    tomography = ProcessTomography(
        tested,
        preparation_basis=LocalPreparationBasis("native", preparations()),
        measurement_basis=LocalMeasurementBasis("native", rotations()),
        conditional_circuit_clbits=bool(tested.clbits),
        target=None,
    )
    found: dict[tuple[int, ...], QuantumCircuit] = {}
    for circuit in tomography.circuits():
        preparation = sum(index * 4**q for q, index in enumerate(circuit.metadata["p_idx"]))
        setting = sum(index * 3**q for q, index in enumerate(circuit.metadata["m_idx"]))
        wrapped = set(circuit.count_ops()) - {*tested.count_ops(), "barrier", "measure"}
        found[preparation, setting] = circuit.decompose(list(wrapped))
    return found


def _waits(
    layer: Sequence[Part], width: int, measure: Instruction, timing: Timing, serial: int
) -> Iterator[Experiment]:
    stars = [[*star] for _, star in groupby(layer, lambda part: part.qubits[0])]
    clbits = {part: [place] for place, part in enumerate(layer)}
    settings = product(range(len(AXES)), product((False, True), repeat=BLOCKS))
    for offset, (preparation, flips) in enumerate(settings):
        # The neighbours' outcomes are never read, so each overwrites one spare bit.
        spare = len(stars) if layer[0].name == CROSSTALK else 0
        circuit = _blank(width, len(layer) + spare, serial + offset)
        for place, star in enumerate(stars):
            for part in star:
                circuit.compose(preparations()[preparation], part.qubits[-1:], inplace=True)
            for flip in flips:
                _append_block(circuit, star, timing, measure, len(layer) + place, flip=flip)
            _fence(circuit, star)
            for part in star:
                circuit.compose(rotations()[AXES[preparation]], part.qubits[-1:], inplace=True)
            _fence(circuit, star)
            for part in star:
                circuit.measure(part.qubits[-1], clbits[part])
            # Otherwise a compiler could take the last block's measurement for a final one.
            for neighbour in star[0].qubits[:-1]:
                circuit.measure(neighbour, len(layer) + place)
        yield Experiment(circuit, (preparation, 0), dict(clbits), flips)


def _fence(circuit: QuantumCircuit, star: Sequence[Part]) -> None:
    circuit.barrier(sorted({qubit for part in star for qubit in part.qubits}))


def _append_block(
    circuit: QuantumCircuit,
    star: Sequence[Part],
    timing: Timing,
    measure: Instruction,
    clbit: int,
    *,
    flip: bool,
) -> None:
    """The qubits of the parts wait, while the neighbour that they share, if any, is measured."""
    delays = {part.qubits[-1]: block_delays(part, timing) for part in star}
    _fence(circuit, star)
    for qubit, (before, _) in delays.items():
        if flip:
            circuit.x(qubit)
        circuit.delay(before, qubit)
    for neighbour in star[0].qubits[:-1]:
        # What a measurement does to others may depend on its outcome, so both come up.
        circuit.sx(neighbour)
        circuit.append(measure, [neighbour], [clbit])
    for qubit, (_, after) in delays.items():
        circuit.x(qubit)
        circuit.delay(after, qubit)
        if not flip:
            circuit.x(qubit)
