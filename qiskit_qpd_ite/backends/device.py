"""Placing a circuit on a device, and compiling instruments for its qubits."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.exceptions import QiskitError
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, StagedPassManager, Target, generate_preset_pass_manager
from qiskit.transpiler.exceptions import TranspilerError
from qiskit.transpiler.passes import Optimize1qGatesDecomposition

from ..exceptions import warn
from ..qpd.instrument import Instrument, NativeInstrument
from .adapters import has_noise_model, is_hardware, rep_delay, simulates_matrix_products
from .estimator_options import folds_gates
from .forks import guard_forks
from .ibm import PAUSE_SECONDS, SECONDS_PER_SHOT, mid_circuit_measure
from .identity import through_runtime
from .layout import Chip, restricted
from .preparation import (
    PORTABLE_GATES,
    Bindings,
    Dialect,
    align_delays,
    fold_rzz_angles,
    has_folds,
    in_plain_registers,
    in_twirlable_gates,
    lower,
)
from .preparation.dialect import DEVICE_DENSE_QUBITS
from .waiting import patiently

Placed = tuple[QuantumCircuit, tuple[int, ...]]
#: The default simulator has a method for these, though not the one whose target it shows.
_MIXED_STATE_OPERATIONS = frozenset({"set_density_matrix", "superop"})


class Device:
    """A backend to compile for. With none, circuits get gates that every simulator knows.

    Args:
        primitive: What will run the circuits.
        simulated: Whether a simulator will run the circuits, whatever the backend is.
        statevector_qubits: Up to this width, a matrix-product simulator is only a stand-in for
            a statevector one.
    """

    def __init__(
        self,
        backend: BackendV2 | None,
        *,
        primitive: Any = None,
        simulated: bool = False,
        statevector_qubits: int = 0,
    ) -> None:
        guard_forks()
        self.backend, self._primitive = backend, primitive
        self._is_hardware = is_hardware(backend) and not simulated
        self._measure = mid_circuit_measure(None if simulated else backend)
        self._statevector_qubits = statevector_qubits
        self._may_twirl = through_runtime(primitive)
        self.target: Target | None = None if backend is None else patiently(lambda: backend.target)
        #: Whether qubits differ from each other, so that a circuit needs a layout.
        self.has_layout = self.target is not None and self.target.build_coupling_map() is not None
        self._names = frozenset(() if self.target is None else self.target.operation_names)
        if statevector_qubits and not self.has_layout:
            self._names |= _MIXED_STATE_OPERATIONS
        self._compiled: dict[tuple[Instrument, tuple[int, ...]], Placed] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Without what is only cached, since a pass manager can be neither copied nor pickled."""
        kept = {name: value for name, value in vars(self).items() if not hasattr(Device, name)}
        return {**kept, "_compiled": {}}

    def identity(self) -> str | None:
        """What tells its results from another device's. All ideal simulators are alike."""
        distinct = self.has_layout or is_hardware(self.backend) or has_noise_model(self.backend)
        return self.backend.name if self.backend is not None and distinct else None

    def supports(self, name: str) -> bool:
        """Whether the target has the named operation."""
        return self.target is None or name in self.target

    def dialect(self, circuit: QuantumCircuit) -> Dialect:
        """What may be left in this circuit, before it is placed."""
        resets = not isinstance(self._primitive, StatevectorSampler)
        if self.has_layout:
            return Dialect(
                opaque=self._names,
                dense_qubits=DEVICE_DENSE_QUBITS,
                resets_at_start=resets,
                is_hardware=self._is_hardware,
            )
        if isinstance(self._primitive, StatevectorEstimator):
            return Dialect(opaque=(), initializes=True, is_statevector=True)
        if not resets:
            return Dialect(PORTABLE_GATES, opaque=(), resets_at_start=False)
        if self.target is None:
            return Dialect(PORTABLE_GATES)
        # Aer's matrix-product method gets an initialize of several qubits wrong, silently.
        methods = {*_MIXED_STATE_OPERATIONS, "set_matrix_product_state"}
        as_statevector = methods.isdisjoint(circuit.count_ops()) and (
            circuit.num_qubits <= self._statevector_qubits
            or not simulates_matrix_products(self.backend)
        )
        return Dialect(
            PORTABLE_GATES if self._statevector_qubits else PORTABLE_GATES | self._names,
            self._names,
            initializes=as_statevector and "initialize" in self._names,
            is_hardware=self._is_hardware,
        )

    def place(
        self,
        circuit: QuantumCircuit,
        bindings: Bindings,
        interactions: Iterable[Sequence[int]],
        qubits: Sequence[int] | None = None,
    ) -> tuple[QuantumCircuit, list[int]]:
        """The circuit as the device runs it, and where each of its qubits ends.

        Args:
            circuit: Kept where it is if it has a layout.
            bindings: Its parameters' values. Those of any new parameters are added.
            interactions: Sets of qubits that instruments will join, to be kept close.
            qubits: Where a circuit with no layout must go.
        """
        if self.has_layout and "rzz" in self._names and folds_gates(self._primitive):
            return self._without_rzz.place(circuit, bindings, interactions, qubits)
        width = circuit.num_qubits
        if circuit.layout is not None:
            qubits = None
        if qubits is not None and len(qubits) < width:
            raise ValueError(
                f"The circuit has {width} qubits, but the noise model covers only {list(qubits)}. "
                "Characterize more qubits, or transpile the circuit onto these."
            )
        circuit = lower(circuit, bindings, self.dialect(circuit))
        try:
            if self.has_layout:
                placed, where = self._lay_out(circuit, interactions, qubits)
                placed = self._with_rzz_in_range(placed, bindings)
            else:
                where = list(range(width) if qubits is None else qubits[:width])
                if where != list(range(width)):
                    circuit = QuantumCircuit(max(where) + 1).compose(circuit, where)
                placed = circuit if self._accepts(circuit) else self._pass_manager().run(circuit)
            placed = self._twirlable(placed)
        except TranspilerError as error:
            raise ValueError(f"The circuit cannot be compiled for the device: {error}") from error
        if isinstance(self._primitive, BaseEstimatorV2):
            is_local = not (self._is_hardware or self._may_twirl)
            return bindings.kept_apart(placed) if is_local else placed, where
        return in_plain_registers(placed, keep_variables=self._is_hardware), where

    @cached_property
    def _without_rzz(self) -> Device:
        """For Runtime's zero-noise extrapolation, which would leave that gate's noise as it is."""
        device = copy.copy(self)
        device.target = restricted(self.target, lambda _: True, without="rzz")
        device._names = self._names - {"rzz"}
        return device

    def _lay_out(
        self,
        circuit: QuantumCircuit,
        interactions: Iterable[Sequence[int]],
        qubits: Sequence[int] | None,
    ) -> tuple[QuantumCircuit, list[int]]:
        assert self.target is not None
        width, device_width = circuit.num_qubits, self.target.num_qubits
        if width > device_width:
            raise ValueError(f"The circuit has {width} qubits, but the device has {device_width}.")
        if qubits is not None:
            start = list(qubits[:width])
            if max(start) >= device_width:
                raise ValueError(f"The device has {device_width} qubits, and none is {max(start)}.")
        elif circuit.layout is not None or (width == device_width and self._accepts(circuit)):
            start = list(range(width))
        else:
            start = self._chip.choose_layout(circuit, interactions)
            if dead := [qubit for qubit in start if not self._chip.works([qubit])]:
                warn(
                    f"The device has too few working qubits together for {width}, so the circuit "
                    f"also takes {dead}, which it reports as dead. What they give is noise."
                )
        if start == list(range(device_width)) and self._accepts(circuit):
            return circuit, start
        placed = self._routed(circuit, start)
        end = list(placed.layout.final_index_layout())
        if qubits is None or end == start:
            return placed, end
        # Routing moved qubits off the edges that were characterized: bring them back.
        back = QuantumCircuit(device_width)
        for pair in self._chip.swaps(dict(zip(end, start, strict=True))):
            back.swap(*pair)
        return placed.compose(self.translate(back)), start

    def _routed(self, circuit: QuantumCircuit, start: list[int]) -> QuantumCircuit:
        """Over working couplings only, where those are enough.

        A transpiled circuit keeps every gate. One with folds keeps those on several qubits.
        """
        is_transpiled = circuit.layout is not None
        optimizes = not (is_transpiled or has_folds(circuit))
        circuit = align_delays(circuit, self.target)

        def run(target: Target) -> QuantumCircuit:
            manager = self._pass_manager(target, optimizes=optimizes, initial_layout=start)
            if not (optimizes or is_transpiled) and circuit.num_nonlocal_gates():
                manager.optimization = PassManager(Optimize1qGatesDecomposition(target=target))
            return manager.run(circuit)

        try:
            return run(self._working_target)
        except TranspilerError:
            return run(self.target)

    def _with_rzz_in_range(self, circuit: QuantumCircuit, bindings: Bindings) -> QuantumCircuit:
        if not self._names >= {"rzz", "rz"} or self._names.isdisjoint({"rx", "sx"}):
            return circuit
        return fold_rzz_angles(circuit, bindings, has_rx="rx" in self._names)

    def _twirlable(self, circuit: QuantumCircuit) -> QuantumCircuit:
        if not self._may_twirl:
            return circuit
        return in_twirlable_gates(circuit, keep_rzz=self.has_layout or self.target is None)

    def check_connected(self, qubits: Sequence[int]) -> None:
        """Raise unless paths join the qubits."""
        for pair in pairwise(qubits if self.has_layout else ()):
            self._chip.path(*pair)

    def seconds_per_shot(self, circuit: QuantumCircuit) -> float:
        """The circuit's duration plus the pause between shots; a rule of thumb if unknown."""
        duration = SECONDS_PER_SHOT - PAUSE_SECONDS
        if self.has_layout and not circuit.has_control_flow_op():
            with contextlib.suppress(QiskitError):
                duration = float(circuit.estimate_duration(self.target))
        return rep_delay(self._primitive, self.backend) + duration

    def compile(self, instrument: Instrument, qubits: tuple[int, ...]) -> Placed:
        """The instrument in native gates, and the qubits it touches. Each is compiled once."""
        key = (instrument, qubits)
        if key not in self._compiled:
            self._compiled[key] = self._compile(instrument, qubits)
        return self._compiled[key]

    def _compile(self, instrument: Instrument, qubits: tuple[int, ...]) -> Placed:
        if isinstance(instrument, NativeInstrument):
            return instrument.circuit, qubits
        if not self.has_layout:
            return self.translate(instrument.circuit), qubits
        wide = self.translate(self._chip.route(instrument.circuit, qubits))
        wide = self._with_rzz_in_range(wide, Bindings((), np.zeros((1, 0))))
        touched = sorted({wide.find_bit(q).index for item in wide.data for q in item.qubits})
        narrow = QuantumCircuit(len(touched), wide.num_clbits)
        for item in wide.data:
            narrow.append(
                self._measure if item.name == "measure" else item.operation,
                [touched.index(wide.find_bit(q).index) for q in item.qubits],
                [wide.find_bit(c).index for c in item.clbits],
            )
        return narrow, tuple(touched)

    @cached_property
    def _chip(self) -> Chip:
        return Chip(self.target)

    @cached_property
    def _working_target(self) -> Target:
        return self._chip.working_target()

    def _accepts(self, circuit: QuantumCircuit) -> bool:
        if self.target is None:
            return True
        if not all(name == "barrier" or name in self._names for name in circuit.count_ops()):
            return False
        if not self.has_layout:
            return not circuit.has_control_flow_op()
        return all(
            item.name == "barrier"
            or (
                not item.is_control_flow()
                and self.target.instruction_supported(
                    item.name, tuple(circuit.find_bit(q).index for q in item.qubits)
                )
            )
            for item in circuit.data
        )

    def translate(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Native gates, with no qubit moved, for a circuit that may start from any state."""
        native = circuit if self._accepts(circuit) else self._instrument_manager.run(circuit)
        return self._twirlable(native)

    @cached_property
    def _instrument_manager(self) -> StagedPassManager:
        settings: dict[str, Any] = {"qubits_initially_zero": False}
        if self.has_layout:
            settings |= {"layout_method": "trivial", "routing_method": "none"}
        return self._pass_manager(self.target, **settings)

    def _pass_manager(
        self, target: Target | None = None, *, optimizes: bool = True, **settings: Any
    ) -> StagedPassManager:
        assert self.target is not None
        if not self.has_layout:
            # A simulator's target states a width that the method it picks may far exceed.
            target = Target(num_qubits=None)
            for name in sorted(self._names):
                known = (
                    self.target.operation_from_name(name) if name in self.target else Instruction
                )
                target.add_instruction(known, name=name)
        # Higher levels drop gates before measurements, as if every measurement were final.
        manager = generate_preset_pass_manager(
            int(self.has_layout and optimizes), target=target, seed_transpiler=0, **settings
        )
        # That stage only checks delays, and fails on those whose length is still open.
        manager.scheduling = None
        return manager
