"""A noise model as JSON that people can read."""

from __future__ import annotations

from datetime import datetime
from typing import Any

import numpy as np

from ..storage import PathLike, read_document, write_document
from .parts import ENTANGLERS, ONE_QUBIT_PARTS, Part, Snapshot, ideal

_KIND = "noise-model"
_VERSION = 1
_TEXT_FIELDS = ("device", "time", "source", "calibration", "measurement")
# A fit is not forced to be physical, so its entries may pass 1 by their statistical error.
_LARGEST_ENTRY = 2.0


def write_snapshot(path: PathLike, snapshot: Snapshot) -> None:
    """Write the file in one step."""
    content: dict[str, Any] = {name: getattr(snapshot, name) for name in _TEXT_FIELDS}
    content["qubits"] = snapshot.qubits
    content["parts"] = [
        {
            "name": part.name,
            "qubits": part.qubits,
            "matrix": matrix.tolist(),
            "deviations": snapshot.deviations.get(part, np.zeros(0)).tolist(),
        }
        for part, matrix in snapshot.matrices.items()
    ]
    write_document(path, _KIND, _VERSION, content, indent=1)


def read_snapshot(path: PathLike) -> Snapshot:
    """Read a file, and check all that the rest of the package relies on."""
    document = read_document(path, _KIND, _VERSION)
    try:
        return _parse(document)
    except ValueError as error:
        raise ValueError(f"The {_KIND} file {path} is damaged: {error}.") from error


def _parse(document: dict[str, Any]) -> Snapshot:
    text = {name: _field(document, name, str) for name in _TEXT_FIELDS}
    if datetime.fromisoformat(text["time"]).tzinfo is None:
        raise ValueError(f"its time, {text['time']!r}, has no time zone")
    qubits = _qubits(document)
    matrices, deviations = {}, {}
    for entry in _field(document, "parts", list):
        part = Part(_field(entry, "name", str), _qubits(entry))
        names = {1: ONE_QUBIT_PARTS, 2: ENTANGLERS}.get(len(part.qubits), ())
        if part.name not in names or not set(part.qubits) <= set(qubits):
            raise ValueError(f"a model of qubits {[*qubits]} has no {part.name!r} on {[*part[1]]}")
        if part in matrices:
            raise ValueError(f"it lists the {part} twice")
        matrices[part] = _matrix(part, _field(entry, "matrix", list))
        if changes := _field(entry, "deviations", list):
            deviations[part] = np.array([_numbers(part, change) for change in changes])
    for part in (Part(name, (qubit,)) for qubit in qubits for name in ONE_QUBIT_PARTS):
        if part not in matrices:
            raise ValueError(f"the {part} is missing")
    return Snapshot(**text, qubits=qubits, matrices=matrices, deviations=deviations)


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
    if np.abs(matrix).max() > _LARGEST_ENTRY:
        raise ValueError(f"the {part} has an entry of size {np.abs(matrix).max():.3g}, far above 1")
    error = matrix - ideal(part.name)
    lost = error if part.name == "readout" else error[..., 0, :].reshape(-1, error.shape[-1])
    if np.abs(lost.sum(axis=0)).max() > 1e-6:
        raise ValueError(f"the probabilities of the {part} do not add up to 1")
    return matrix
