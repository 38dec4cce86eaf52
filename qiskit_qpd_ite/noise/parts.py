"""The few native operations that a noise model describes, and circuits composed from them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping

from ..qpd.basis import Qubits
from ..qpd.transfer import sandwich

ENTANGLERS = ("cx", "cz", "ecr")
GATES = ("sx", "x", *ENTANGLERS)
ONE_QUBIT_PARTS = ("readout", "measure", "sx", "x")
#: Undoing a part with less contrast than this multiplies the shots by over 16 at each use.
MIN_CONTRAST = 0.25

#: |0⟩, as the vector that transfer matrices act on.
ZERO_STATE = np.array([1.0, 0.0, 0.0, 1.0])
_SWAPPED = np.arange(16).reshape(4, 4).T.ravel()


class Part(NamedTuple):
    """An operation on physical qubits: a gate, the mid-circuit "measure" or the final "readout"."""

    name: str
    qubits: Qubits

    def __str__(self) -> str:
        names = {"measure": "mid-circuit measurement", "readout": "final readout"}
        where = f"qubit {self.qubits[0]}" if len(self.qubits) == 1 else f"qubits {[*self.qubits]}"
        return f"{names.get(self.name, f'{self.name} gate')} on {where}"


#: What each part does. A gate has a transfer matrix, "measure" has one for each outcome, and
#: "readout" has P(bit | state) with a row for each bit. Leading axes hold variants of a part.
Matrices = Mapping[Part, np.ndarray]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The content of a noise model.

    Attributes:
        calibration: A digest of the device's reported errors, which changes on recalibration.
        measurement: The name of the instruction that "measure" stands for.
        deviations: For each measured part, a stack of independent one-sigma changes to it.
    """

    device: str
    time: str
    source: str
    calibration: str
    measurement: str
    qubits: Qubits
    matrices: Matrices
    deviations: Matrices

    def entangler(self, qubits: Qubits) -> Part | None:
        """The modelled gate between two qubits, in whichever direction it runs."""
        found = (p for p in self.matrices if p.name in ENTANGLERS and {*p.qubits} == {*qubits})
        return next(found, None)


@cache
def ideal(name: str) -> np.ndarray:
    """The matrix of a part that has no noise."""
    if name == "readout":
        return np.eye(2)
    if name == "measure":
        return np.array([sandwich(np.diag(bit), np.diag(bit)) for bit in np.eye(2)])
    unitary = get_standard_gate_name_mapping()[name].to_matrix()
    return np.rint(sandwich(unitary, unitary))


def misread(readout: np.ndarray) -> np.ndarray:
    """The measurement that projects perfectly, and records its bit with the given errors."""
    return np.asarray(np.einsum("...bs,sij->...bij", readout, ideal("measure")))


def assignment(measure: np.ndarray) -> np.ndarray:
    """P(bit | state) of a measurement."""
    return np.asarray(measure[:, 0, :] @ np.array([[1, 1], [0, 0], [0, 0], [1, -1]]))


def error_rate(part: Part, matrix: np.ndarray) -> float:
    """A gate's average infidelity, or a measurement's mean chance of the wrong bit."""
    if part.name in GATES:
        dimension = 2 ** len(part.qubits)
        fidelity = np.vdot(ideal(part.name), matrix) / dimension**2
        return float((1 - fidelity) * dimension / (dimension + 1))
    return float(1 - np.trace(matrix if part.name == "readout" else assignment(matrix)) / 2)


def contrast(part: Part, matrix: np.ndarray) -> float:
    """The least share of a signal that survives the part: 1 if it is ideal, 0 if it is dead."""
    if part.name in GATES:
        return float(np.linalg.svd(matrix, compute_uv=False)[-1])
    if part.name == "readout":
        return float(abs(np.linalg.det(matrix)))
    return float(min(abs(np.linalg.det(assignment(matrix))), abs(matrix.sum(axis=0)[3, 3])))


def is_near_singular(part: Part, matrix: np.ndarray) -> bool:
    """Whether the part's noise is too strong to undo."""
    return contrast(part, matrix) < MIN_CONTRAST


def side_by_side(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The Kronecker product over the last two axes, with ``low`` on qubit 0."""
    product = high[..., :, None, :, None] * low[..., None, :, None, :]
    return np.asarray(product.reshape(*product.shape[:-4], -1, high.shape[-1] * low.shape[-1]))


def compose(circuit: QuantumCircuit, matrices: Matrices, qubits: Qubits) -> np.ndarray:
    """What a native circuit does on ``qubits``: a transfer matrix for each outcome.

    Its measurements must write the classical bits in order, each once.
    """
    branches = np.eye(4 ** len(qubits))[None]
    for item in circuit.data:
        local = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        name = "measure" if item.clbits else item.name
        if name == "rz":
            step = _phase_shift(float(item.params[0]))
        else:
            step = matrices[Part(name, tuple(qubits[i] for i in local))]
        if local == (1, 0):
            step = step[..., _SWAPPED, :][..., _SWAPPED]
        elif len(local) < len(qubits):
            step = side_by_side(np.eye(4), step) if local[0] else side_by_side(step, np.eye(4))
        if name == "measure":
            split = step[..., :, None, :, :] @ branches[..., None, :, :, :]
            branches = split.reshape(*split.shape[:-4], -1, *split.shape[-2:])
        else:
            branches = step[..., None, :, :] @ branches
    return branches


def _phase_shift(angle: float) -> np.ndarray:
    """rz is a change of frame in the control software, and so has no noise."""
    cos, sin = np.round([np.cos(angle), np.sin(angle)], 15)
    return np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [0, 0, 0, 1]])
