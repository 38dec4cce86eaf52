"""The few native operations that a noise model describes, and circuits composed from them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cache
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from scipy.linalg import expm

from ..qpd.basis import Qubits
from ..qpd.transfer import sandwich

ENTANGLERS = ("cx", "cz", "ecr")
GATES = ("sx", "x", *ENTANGLERS)
ONE_QUBIT_PARTS = ("readout", "measure", "sx", "x")
WAIT, CROSSTALK = WAITS = ("wait", "crosstalk")
MICROSECOND = 1e-6
#: Undoing a part with less contrast than this multiplies the shots by over 16 at each use.
MIN_CONTRAST = 0.25

#: |0⟩, as the vector that transfer matrices act on.
ZERO_STATE = np.array([1.0, 0.0, 0.0, 1.0])
_SWAPPED = np.arange(16).reshape(4, 4).T.ravel()


class Part(NamedTuple):
    """An operation on physical qubits: a gate, the mid-circuit "measure" or the final "readout".

    A "wait" is what time does to a qubit. "crosstalk" is what a mid-circuit measurement of its
    first qubit does to its second, beyond that.
    """

    name: str
    qubits: Qubits

    def __str__(self) -> str:
        if self.name == CROSSTALK:
            return f"crosstalk from measuring qubit {self.qubits[0]} onto qubit {self.qubits[-1]}"
        names = {"measure": "mid-circuit measurement", "readout": "final readout", WAIT: "wait"}
        where = f"qubit {self.qubits[0]}" if len(self.qubits) == 1 else f"qubits {[*self.qubits]}"
        return f"{names.get(self.name, f'{self.name} gate')} on {where}"


#: What each part does. A gate has a transfer matrix, "measure" has one for each outcome, and
#: "readout" has P(bit | state) with a row for each bit. "wait" has the generator of a transfer
#: matrix, for one microsecond, and "crosstalk" the transfer matrix of its second qubit.
#: Leading axes hold variants of a part.
Matrices = Mapping[Part, np.ndarray]


class Origin(StrEnum):
    """What a model was made from. Files of version 1 do not tell, nor do some samplers."""

    HARDWARE = "hardware"
    SIMULATOR = "simulator"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Timing:
    """How many ticks of ``dt`` seconds each gate, "measure" and "readout" takes."""

    dt: float
    ticks: Mapping[Part, int]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The content of a noise model.

    Attributes:
        calibration: A digest of the device's reported errors, which changes on recalibration.
        lifetimes: The same of its reported T1 and T2.
        measurement: The name of the instruction that "measure" stands for.
        deviations: For each measured part, a stack of independent one-sigma changes to it.
        timing: None if the model has no waits.
        simulated: What the parts really did, if they were measured on a known simulator.
        resumed: It comes from a checkpoint whose run must finish under it, however stale it is.
    """

    device: str
    time: str
    source: str
    calibration: str
    measurement: str
    qubits: Qubits
    matrices: Matrices
    deviations: Matrices
    timing: Timing | None = None
    lifetimes: str = ""
    origin: Origin = Origin.UNKNOWN
    simulated: Matrices = field(default_factory=dict)
    resumed: bool = False

    def without_waits(self) -> Snapshot:
        """What a model held before it had waits. Checkpoints of version 1 were run under that."""

        def operations(matrices: Matrices) -> Matrices:
            return {part: each for part, each in matrices.items() if part.name not in WAITS}

        return replace(
            self,
            matrices=operations(self.matrices),
            deviations=operations(self.deviations),
            simulated=operations(self.simulated),
            timing=None,
            lifetimes="",
        )

    def entangler(self, qubits: Qubits) -> Part | None:
        """The modelled gate between two qubits, in whichever direction it runs."""
        found = (p for p in self.matrices if p.name in ENTANGLERS and {*p.qubits} == {*qubits})
        return next(found, None)


@cache
def ideal(name: str) -> np.ndarray:
    """The matrix of a part that has no noise."""
    if name == "readout":
        return np.eye(2)
    if name in WAITS:
        return np.zeros((4, 4)) if name == WAIT else np.eye(4)
    if name == "measure":
        return np.array([sandwich(np.diag(bit), np.diag(bit)) for bit in np.eye(2)])
    unitary = get_standard_gate_name_mapping()[name].to_matrix()
    return np.rint(sandwich(unitary, unitary))


def relaxation(decay: float, dephasing: float) -> np.ndarray:
    """The generator under which ⟨Z⟩ relaxes to 1 and ⟨X⟩, ⟨Y⟩ shrink, at these rates."""
    return np.array(
        [[0, 0, 0, 0], [0, -dephasing, 0, 0], [0, 0, -dephasing, 0], [decay, 0, 0, -decay]]
    )


def waiting(
    matrices: Matrices, qubit: int, seconds: float, measured: Iterable[int] = ()
) -> np.ndarray:
    """The transfer matrix of a bare delay, in which each of ``measured`` is measured once."""
    matrix = expm(matrices[Part(WAIT, (qubit,))] * (seconds / MICROSECOND))
    for neighbour in measured:
        matrix = matrices.get(Part(CROSSTALK, (neighbour, qubit)), ideal(CROSSTALK)) @ matrix
    return np.asarray(matrix)


def misread(readout: np.ndarray) -> np.ndarray:
    """The measurement that projects perfectly, and records its bit with the given errors."""
    return np.asarray(np.einsum("...bs,sij->...bij", readout, ideal("measure")))


def assignment(measure: np.ndarray) -> np.ndarray:
    """P(bit | state) of a measurement."""
    return np.asarray(measure[:, 0, :] @ np.array([[1, 1], [0, 0], [0, 0], [1, -1]]))


def error_rate(part: Part, matrix: np.ndarray) -> float:
    """A measurement's mean chance of the wrong bit, or else the average infidelity.

    That of a wait is for one microsecond.
    """
    if part.name == WAIT:
        return error_rate(Part(CROSSTALK, part.qubits), expm(matrix))
    if part.name in (*GATES, CROSSTALK):
        dimension = np.sqrt(len(matrix))
        fidelity = np.vdot(ideal(part.name), matrix) / dimension**2
        return float((1 - fidelity) * dimension / (dimension + 1))
    return float(1 - np.trace(matrix if part.name == "readout" else assignment(matrix)) / 2)


def contrast(part: Part, matrix: np.ndarray) -> float:
    """The least share of a signal that survives the part: 1 if it is ideal, 0 if it is dead."""
    if part.name == WAIT:
        return contrast(Part(CROSSTALK, part.qubits), expm(matrix))
    if part.name in (*GATES, CROSSTALK):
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
            step = phase_shift(float(item.params[0]))
        else:
            step = matrices[Part(name, tuple(qubits[i] for i in local))]
        if local == (1, 0):
            step = swapped(step)
        elif len(local) < len(qubits):
            step = side_by_side(np.eye(4), step) if local[0] else side_by_side(step, np.eye(4))
        if name == "measure":
            split = step[..., :, None, :, :] @ branches[..., None, :, :, :]
            branches = split.reshape(*split.shape[:-4], -1, *split.shape[-2:])
        else:
            branches = step[..., None, :, :] @ branches
    return branches


def swapped(matrix: np.ndarray) -> np.ndarray:
    """A transfer matrix on two qubits, with those exchanged."""
    return matrix[..., _SWAPPED, :][..., _SWAPPED]


def phase_shift(angle: float) -> np.ndarray:
    """The transfer matrix of rz, which is a change of frame in software and has no noise."""
    cos, sin = round(math.cos(angle), 15), round(math.sin(angle), 15)
    return np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [0, 0, 0, 1]])
