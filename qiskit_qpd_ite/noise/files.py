"""A noise model as JSON that people can read."""

from __future__ import annotations

from datetime import datetime
from typing import Any

import numpy as np

from ..storage import PathLike, read_document, write_document
from .parts import (
    CROSSTALK,
    ENTANGLERS,
    ONE_QUBIT_PARTS,
    WAIT,
    WAITS,
    Origin,
    Part,
    Snapshot,
    Timing,
    ideal,
)

_KIND = "noise-model"
_VERSION = 2
_TEXT_KEYS = ("device", "time", "source", "calibration", "lifetimes", "measurement")
_ADDED_IN_VERSION_2 = {"origin": Origin.UNKNOWN.value, "lifetimes": "", "dt": None}
# A fit is not forced to be physical, so its entries may pass 1 by their statistical error.
_LARGEST_ENTRY = 2.0


def write_snapshot(path: PathLike, snapshot: Snapshot) -> None:
    """Write the file in one step."""
    write_document(path, _KIND, _VERSION, snapshot_to_dict(snapshot), indent=1)


def read_snapshot(path: PathLike) -> Snapshot:
    """Read a file of any version."""
    document = read_document(path, _KIND, _VERSION)
    if document["version"] == 1:
        document |= _ADDED_IN_VERSION_2
    try:
        return snapshot_from_dict(document)
    except ValueError as error:
        raise ValueError(f"The {_KIND} file {path} is damaged: {error}.") from error


def snapshot_to_dict(snapshot: Snapshot) -> dict[str, Any]:
    """Strings, numbers and lists only."""
    timing = snapshot.timing
    parts = []
    for part, matrix in snapshot.matrices.items():
        entry = {"name": part.name, "qubits": [*part.qubits], "matrix": matrix.tolist()}
        entry["deviations"] = snapshot.deviations.get(part, np.zeros(0)).tolist()
        if part in snapshot.simulated:
            entry["simulated"] = snapshot.simulated[part].tolist()
        if timing and part in timing.ticks:
            entry["ticks"] = timing.ticks[part]
        parts.append(entry)
    return {
        "version": _VERSION,
        "device": snapshot.device,
        "time": snapshot.time,
        "source": snapshot.source,
        "calibration": snapshot.calibration,
        "lifetimes": snapshot.lifetimes,
        "measurement": snapshot.measurement,
        "origin": snapshot.origin.value,
        "dt": timing and timing.dt,
        "qubits": [*snapshot.qubits],
        "parts": parts,
    }


def snapshot_from_dict(document: dict[str, Any]) -> Snapshot:
    """The inverse of ``snapshot_to_dict``. It checks all that the package relies on."""
    text = {name: _field(document, name, str) for name in _TEXT_KEYS}
    if datetime.fromisoformat(text["time"]).tzinfo is None:
        raise ValueError(f"its time, {text['time']!r}, has no time zone")
    qubits, dt = _qubits(document), _tick_length(document)
    one_qubit = (*ONE_QUBIT_PARTS, WAIT) if dt else ONE_QUBIT_PARTS
    two_qubit = (*ENTANGLERS, CROSSTALK) if dt else ENTANGLERS
    matrices, deviations, simulated, ticks = {}, {}, {}, {}
    for entry in _field(document, "parts", list):
        part = Part(_field(entry, "name", str), _qubits(entry))
        names = {1: one_qubit, 2: two_qubit}.get(len(part.qubits), ())
        if part.name not in names or not set(part.qubits) <= set(qubits):
            raise ValueError(f"a model of qubits {[*qubits]} has no {part.name!r} on {[*part[1]]}")
        if part in matrices:
            raise ValueError(f"it lists the {part} twice")
        matrices[part] = _matrix(part, _field(entry, "matrix", list))
        if changes := _field(entry, "deviations", list):
            deviations[part] = np.array([_numbers(part, change) for change in changes])
        if "simulated" in entry:
            simulated[part] = _matrix(part, entry["simulated"])
        if dt and part.name not in WAITS:
            ticks[part] = _field(entry, "ticks", int)
            if ticks[part] < 0:
                raise ValueError(f"the {part} takes {ticks[part]} ticks")
    for part in (Part(name, (qubit,)) for qubit in qubits for name in one_qubit):
        if part not in matrices:
            raise ValueError(f"the {part} is missing")
    return Snapshot(
        device=text["device"],
        time=text["time"],
        source=text["source"],
        calibration=text["calibration"],
        lifetimes=text["lifetimes"],
        measurement=text["measurement"],
        qubits=qubits,
        matrices=matrices,
        deviations=deviations,
        timing=Timing(dt, ticks) if dt else None,
        origin=Origin(_field(document, "origin", str)),
        simulated=simulated,
    )


def _tick_length(document: dict[str, Any]) -> float | None:
    dt = _field(document, "dt", object)
    if dt is not None and not (type(dt) is float and 0 < dt < 1):
        raise ValueError(f"its dt, {dt!r}, is no length of a tick in seconds")
    return dt


def _field(entry: Any, name: str, kind: type) -> Any:
    if not isinstance(entry, dict) or name not in entry:
        raise ValueError(f"the field {name!r} is missing")
    if not isinstance(entry[name], kind):
        raise ValueError(f"the field {name!r} must be a {kind.__name__}, not {entry[name]!r:.40}")
    return entry[name]


def _qubits(entry: Any) -> tuple[int, ...]:
    qubits = _field(entry, "qubits", list)
    indices = all(type(qubit) is int and qubit >= 0 for qubit in qubits)
    if not qubits or not indices or len(set(qubits)) < len(qubits):
        raise ValueError(f"{qubits!r} is not a list of distinct qubits")
    return tuple(qubits)


def _numbers(part: Part, nested: Any) -> np.ndarray:
    cells, shape = np.array(nested, dtype=object), ideal(part.name).shape
    if cells.shape != shape or any(type(cell) not in (int, float) for cell in cells.flat):
        raise ValueError(f"the {part} needs arrays of numbers of shape {shape}")
    if not all(abs(cell) < np.finfo(float).max for cell in cells.flat):
        raise ValueError(f"the {part} has an entry that is NaN or infinite")
    return cells.astype(float)


def _matrix(part: Part, nested: Any) -> np.ndarray:
    matrix = _numbers(part, nested)
    if part.name != WAIT and np.abs(matrix).max() > _LARGEST_ENTRY:
        raise ValueError(f"the {part} has an entry of size {np.abs(matrix).max():.3g}, far above 1")
    error = matrix - ideal(part.name)
    lost = error if part.name == "readout" else error[..., 0, :].reshape(-1, error.shape[-1])
    if np.abs(lost.sum(axis=0)).max() > 1e-6:
        raise ValueError(f"the probabilities of the {part} do not add up to 1")
    return matrix
