"""The noise model that users hold."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from typing import Any

from qiskit.circuit import Measure
from qiskit.providers import BackendV2

from ..qpd import Basis
from ..qpd.program import Solutions
from ..storage import PathLike
from .basis import NoisyBasis, near_singular
from .calibration import check_exact_rz, known_matrices, known_waits, reported_timing
from .checks import check_machine, check_unchanged_circuits
from .files import read_snapshot, snapshot_from_dict, snapshot_to_dict, write_snapshot
from .machine import find_machine
from .parts import Origin, Snapshot, is_near_singular
from .printing import describe
from .survey import blank_snapshot, checked_qubits, native_parts

#: Between entries of one model that was computed twice. It is far below a device's clock tick too.
_ROUND_OFF = 1e-14


class DeviceNoise:
    """What the native operations on some of a device's qubits really do.

    Get one from :meth:`from_backend`, :func:`characterize` or :meth:`load`, and pass it as
    ``options["noise"]`` to have that noise cancelled. Print it to see each part's error.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        if not isinstance(snapshot, Snapshot):
            raise TypeError(
                "A DeviceNoise comes from DeviceNoise.from_backend(backend, qubits), "
                "characterize(primitive, qubits) or DeviceNoise.load(path)."
            )
        self._snapshot = snapshot
        self._bases: dict[tuple[str, str], NoisyBasis] = {}
        self._solutions: dict[str, Solutions] = {}

    @classmethod
    def from_backend(cls, backend: Any, qubits: Iterable[int]) -> DeviceNoise:
        """Build a model from calibration data, at no cost in shots.

        Args:
            backend: A ``BackendV2``, or the sampler or session that will run on it. For an Aer
                simulator the data is its own noise model.
            qubits: The physical qubits. A circuit with no layout is placed on them in this order.

        Returns:
            The model of each qubit's gates, measurements and decay while it waits, and of the
            gates between the qubits. An IBM backend is asked for its newest data.

        Raises:
            ValueError: A qubit is dead, or not on the device.
            TypeError: ``backend`` tells of no device.
        """
        machine = find_machine(backend)
        chosen = checked_qubits(machine, qubits)
        parts = native_parts(machine, chosen)
        check_exact_rz(machine, chosen)
        matrices = known_matrices(machine, parts)
        for part, matrix in matrices.items():
            if is_near_singular(part, matrix):
                raise ValueError(near_singular(part, matrix))
        timing = reported_timing(machine, parts)
        waits = known_waits(machine, chosen) if timing else {}
        blank = blank_snapshot(machine, chosen, parts)
        return cls(replace(blank, matrices={**matrices, **waits}, timing=timing if waits else None))

    @classmethod
    def load(cls, path: PathLike) -> DeviceNoise:
        """Read a file that :meth:`save` wrote, in this or an earlier release.

        Args:
            path: The file.

        Returns:
            The model.

        Raises:
            ValueError: The file is damaged, or from a later release.
        """
        return cls(read_snapshot(path))

    def save(self, path: PathLike) -> None:
        """Write the model as JSON. A crash leaves either the old file or the new one.

        Args:
            path: The file.
        """
        write_snapshot(path, self._snapshot)

    @property
    def qubits(self) -> tuple[int, ...]:
        """The physical qubits, in the order in which they were given."""
        return self._snapshot.qubits

    @property
    def device(self) -> str:
        """The name of the device."""
        return self._snapshot.device

    @property
    def time(self) -> datetime:
        """When its data was taken: the date of the calibration, or of the experiments."""
        return datetime.fromisoformat(self._snapshot.time)

    def __repr__(self) -> str:
        return f"<DeviceNoise of {self.device}, qubits {[*self.qubits]}>"

    def __str__(self) -> str:
        return describe(self._snapshot)


def snapshot_of(noise: DeviceNoise) -> Snapshot:
    """The model's content."""
    return noise._snapshot


def model_to_dict(noise: DeviceNoise) -> dict[str, Any]:
    """The model as JSON values, for a checkpoint to keep."""
    return snapshot_to_dict(noise._snapshot)


def model_from_dict(content: dict[str, Any]) -> DeviceNoise:
    """A checkpoint's model. Its run must finish under it, so it is never called stale."""
    return DeviceNoise(replace(snapshot_from_dict(content), resumed=True))


def decompositions_of(noise: DeviceNoise) -> dict[str, Solutions]:
    """The decompositions that were chosen under the model so far, as JSON values."""
    return {name: list(each) for name, each in noise._solutions.copy().items() if each}


def with_decompositions(noise: DeviceNoise, chosen: dict[str, Solutions]) -> DeviceNoise:
    """The same model, which chooses those again on any processor."""
    pinned = DeviceNoise(noise._snapshot)
    pinned._solutions = {name: list(each) for name, each in chosen.items()}
    return pinned


def without_waits(noise: DeviceNoise) -> DeviceNoise:
    """The model that a checkpoint of version 1 was run under, had it the same source."""
    return DeviceNoise(noise._snapshot.without_waits())


def same_device(first: DeviceNoise, second: DeviceNoise) -> bool:
    """Whether two models differ by no more than a recalibration or a new characterization."""
    one, other = first._snapshot, second._snapshot
    origins = {one.origin, other.origin} - {Origin.UNKNOWN}
    return (one.device, one.qubits) == (other.device, other.qubits) and len(origins) < 2


def same_model(first: DeviceNoise, second: DeviceNoise) -> bool:
    """Whether two models differ only in their dates, and in how two computers round."""
    return _close(*({**model_to_dict(each), "time": 0} for each in (first, second)))


def _close(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_close(first[k], second[k]) for k in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_close, first, second))
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, abs_tol=_ROUND_OFF)
    return bool(first == second)


def check_model(noise: DeviceNoise, primitive: Any, backend: BackendV2 | None) -> None:
    """Refuse a model of another device; warn of one that is stale or from another source.

    Args:
        primitive: What will run. None stands for the backend itself.
        backend: What the circuits are compiled for, if anything tells.
    """
    check_machine(noise._snapshot, primitive, backend)


def noisy_basis(
    noise: DeviceNoise, basis_name: Any, backend: BackendV2 | None, primitive: Any = None
) -> Basis:
    """The named basis as the device runs it, after :func:`check_model`.

    The model keeps the basis, and so its decompositions.
    """
    if basis_name not in ("signed", "ebl"):
        given = repr(basis_name) if isinstance(basis_name, str) else "a list of instruments"
        raise ValueError(f'With a noise model, basis must be "signed" or "ebl", not {given}.')
    machine = check_machine(noise._snapshot, primitive, backend)
    check_unchanged_circuits(primitive)
    if machine is None and noise._snapshot.measurement != "measure":
        raise ValueError(
            f"The noise model describes the instruction {noise._snapshot.measurement}, which only "
            "its device has, and the sampler does not tell its device. Pass backend=."
        )
    plain = noise._snapshot.measurement == "measure"
    measure = Measure() if machine is None or plain else machine.measure
    if (basis_name, measure.name) not in noise._bases:
        basis = NoisyBasis(noise._snapshot, basis_name, measure, noise._solutions)
        noise._bases[basis_name, measure.name] = basis
    return noise._bases[basis_name, measure.name]
