"""Measure a device's noise through the primitive that will run on it."""

from __future__ import annotations

import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from math import ceil
from numbers import Integral
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2

from ..backends.adapters import comes_from
from ..backends.aer import SIMULATOR_SHOTS
from ..backends.forks import guard_forks
from ..backends.orders import Order
from ..backends.outcomes import Outcomes
from ..backends.packing import HARDWARE_SHOTS
from ..backends.runners import CircuitRunner, limits_for, make_runner
from ..exceptions import warn
from ..qpd.basis import Qubits
from ..rounds.checkpoint import read_notes
from ..rounds.flight_orders import run_orders
from ..storage import PathLike, fingerprint
from .basis import near_singular
from .calibration import known_matrices, reported_timing
from .design import layers, table_shape
from .files import snapshot_from_dict, snapshot_to_dict
from .fit import fit_parts
from .machine import Machine, find_machine
from .model import DeviceNoise
from .parts import WAIT, WAITS, Matrices, Origin, Part, Snapshot, Timing, ideal, is_near_singular
from .survey import blank_snapshot, checked_qubits, native_parts, reported
from .wait_design import BLOCKS, wait_layers
from .wait_fit import fit_waits

_KIND = "characterization"
_BLANK = "blank_model"
_DEFAULT_SHOTS = 1000
_MIN_SHOTS = 100
# χ² for each degree of freedom. A wait has as few as two, and a gate dozens.
_MAX_MISFIT = 2.5
_MAX_WAIT_MISFIT = 12.0


@dataclass(frozen=True)
class _Schedule:
    """Groups of parts that are measured together, and the shots for each of their circuits."""

    layers: list[list[Part]]
    shots: int

    @property
    def total(self) -> int:
        circuits = (
            np.prod(table_shape(part)[:2]) * (2**BLOCKS if part.name in WAITS else 1)
            for part, *_ in self.layers
        )
        return self.shots * int(sum(circuits))


def characterize(
    primitive: Any,
    qubits: Iterable[int],
    *,
    backend: BackendV2 | None = None,
    shots: int = _DEFAULT_SHOTS,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> DeviceNoise:
    """Measure the noise of some qubits, of the edges among them, and of their waiting.

    :func:`characterization_shots` tells the cost beforehand.

    Args:
        primitive: A ``BaseSamplerV2``, a Runtime ``Session`` or ``Batch``, or a ``BackendV2``.
            Use the one that the estimator will use, or Aer's sampler for a rehearsal.
        qubits: The physical qubits. A circuit with no layout is placed on them in this order.
        backend: The device, where the primitive does not tell.
        shots: For each circuit. The model's statistical error falls as their square root.
        checkpoint: A path from which the same call resumes, and buys no shot twice.
        progress: Whether to show a bar. None shows one on long runs in a terminal or notebook.

    Returns:
        The model, dated by when its experiments began.

    Raises:
        ValueError: A qubit is reported dead or is not on the device, or the checkpoint is of
            another call. No shot has been spent.
        TypeError: The primitive gives no single shots, or nothing tells its device.
        RunInterruptedError: A job failed, or the service stayed out of reach. Its
            ``save_checkpoint`` keeps what was paid for.
    """
    from .experiments import experiments, tabulate

    guard_forks()
    machine = find_machine(primitive, backend)
    if not isinstance(primitive, BaseSamplerV2 | BackendV2) and not comes_from(
        primitive, "qiskit_ibm_runtime.session"
    ):
        raise TypeError(
            "Characterizing takes the outcomes of single shots, so primitive must be a "
            f"BaseSamplerV2, a Session, a Batch or a BackendV2, not {type(primitive).__name__}."
        )
    blank = _blank(machine, qubits, checkpoint)
    schedule = _schedule(blank, machine, shots)
    planned = experiments(schedule.layers, machine.target.num_qubits, machine.measure, blank.timing)
    circuits = [each.circuit for each in planned]
    runner = make_runner(primitive, None)
    if machine.is_hardware and runner.backend is None:
        runner.limits = limits_for(machine.runner)
    outcomes = _run(runner, circuits, schedule.shots, blank, checkpoint, progress)
    matrices, deviations = fit_device(tabulate(planned, outcomes), blank.timing)
    source = f"{schedule.total:,} shots"
    return DeviceNoise(replace(blank, source=source, matrices=matrices, deviations=deviations))


def characterization_shots(
    primitive: Any,
    qubits: Iterable[int],
    *,
    backend: BackendV2 | None = None,
    shots: int = _DEFAULT_SHOTS,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> int:
    """The cost of :func:`characterize`, given the same arguments. Nothing runs.

    Args:
        primitive: As for :func:`characterize`.
        qubits: Likewise.
        backend: Likewise.
        shots: Likewise.
        checkpoint: Likewise. The shots that it holds already are counted too.
        progress: Has no effect.

    Returns:
        The shots of the whole characterization.

    Raises:
        ValueError: A qubit is reported dead, or is not on the device.
        TypeError: Nothing tells the primitive's device.
    """
    machine = find_machine(primitive, backend)
    return _schedule(_blank(machine, qubits, checkpoint), machine, shots).total


def fit_device(
    counts: Mapping[Part, np.ndarray], timing: Timing | None = None
) -> tuple[Matrices, Matrices]:
    """Each qubit's parts, each edge's gate, then the waits. The shots are spent: it only warns."""
    matrices: dict[Part, np.ndarray] = {}
    deviations: dict[Part, np.ndarray] = {}
    doubts = []
    groups: dict[tuple[bool, int, tuple[int, ...]], dict[Part, np.ndarray]] = {}
    for part, table in counts.items():
        site = part.qubits[-1:] if part.name in WAITS else part.qubits
        groups.setdefault((part.name in WAITS, len(site), site), {})[part] = table
    for (waits, _, site), own in sorted(groups.items()):
        fit = fit_waits(own, matrices, timing) if waits and timing else fit_parts(own, matrices)
        matrices.update(fit.matrices)
        deviations.update(fit.deviations)
        doubts += [near_singular(*item) for item in fit.matrices.items() if is_near_singular(*item)]
        if fit.misfit > (_MAX_WAIT_MISFIT if waits else _MAX_MISFIT):
            doubts.append(
                f"No model fits the counts of {'waiting ' if waits else ''}qubits {[*site]} (χ² is "
                f"{fit.misfit:.1f} for each degree of freedom), so their noise will be cancelled "
                "only in part. Drift, crosstalk and leakage have this effect."
            )
    if doubts:
        warn(" ".join(doubts))
    return matrices, deviations


def _blank(machine: Machine, qubits: Iterable[int], checkpoint: PathLike | None) -> Snapshot:
    """The model that sizes the experiments. A checkpoint keeps its own, through recalibrations."""
    chosen = checked_qubits(machine, qubits)
    if checkpoint is not None and (begun := _begun(checkpoint, machine, chosen)):
        return begun
    parts = native_parts(machine, chosen)
    # A lone qubit has no other to wait for.
    timing = reported_timing(machine, parts) if len(chosen) > 1 else None
    parts += [Part(WAIT, (qubit,)) for qubit in (chosen if timing else ())]
    return replace(
        blank_snapshot(machine, chosen, parts),
        time=datetime.now(UTC).isoformat(timespec="seconds"),
        matrices={part: _expected(machine, part) for part in parts},
        timing=timing,
        simulated=known_matrices(machine, parts) if machine.origin == Origin.SIMULATOR else {},
    )


def _expected(machine: Machine, part: Part) -> np.ndarray:
    """The final readout as it is reported, and any other part as it should be."""
    if part.name != "readout":
        return ideal(part.name)
    error = reported(machine.target, part, "measure").error or 0.0
    return np.array([[1 - error, error], [error, 1 - error]])


def _begun(checkpoint: PathLike, machine: Machine, qubits: Qubits) -> Snapshot | None:
    """The blank that the checkpoint's circuits were made from, if it is of these qubits."""
    notes = read_notes(checkpoint, _KIND)
    if not notes:
        return None
    try:
        blank = snapshot_from_dict(notes.get(_BLANK, {}))
    except ValueError as error:
        raise ValueError(f"The {_KIND} file {checkpoint} is damaged: {error}.") from error
    return blank if (blank.device, blank.qubits) == (machine.name, qubits) else None


def _schedule(blank: Snapshot, machine: Machine, shots: int) -> _Schedule:
    if not isinstance(shots, Integral) or shots < _MIN_SHOTS:
        raise ValueError(f"shots must be an integer of at least {_MIN_SHOTS}, not {shots!r}.")
    operations = blank.without_waits().matrices
    once = layers(operations) + (wait_layers([*operations]) if blank.timing else [])
    passes = ceil(shots / (HARDWARE_SHOTS if machine.is_hardware else SIMULATOR_SHOTS))
    return _Schedule(once * passes, ceil(shots / passes))


def _run(
    runner: CircuitRunner,
    circuits: Sequence[QuantumCircuit],
    shots: int,
    blank: Snapshot,
    checkpoint: PathLike | None,
    progress: bool | None,
) -> list[Outcomes]:
    """Each circuit's outcomes. They run shuffled, so that drift treats all parts alike."""
    places = np.random.default_rng(0).permutation(len(circuits))
    shuffled = [circuits[place] for place in places]
    (outcomes,) = run_orders(
        runner,
        [Order(shuffled, shots, secrets.randbits(62), len(blank.qubits))],
        kind=_KIND,
        problem=fingerprint(blank.device, blank.qubits, shots, len(circuits)),
        checkpoint=checkpoint,
        notes={_BLANK: snapshot_to_dict(blank)},
        progress=progress,
    )
    return [outcomes[row] for row in np.argsort(places)]
