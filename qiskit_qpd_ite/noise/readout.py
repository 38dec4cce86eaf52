"""Undoing the final readout of each qubit by itself, for measurements in product bases."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .basis import near_singular
from .model import DeviceNoise, snapshot_of
from .parts import Matrices, Part, is_near_singular


@dataclass(frozen=True, eq=False)
class InverseReadout:
    """What each bit counts for. A Pauli string's estimate is the product over its qubits.

    Attributes:
        values: For each (qubit, axis X Y Z, bit), the number that replaces +1 or -1.
        variants: ``values`` under each independent one-sigma change of the model.
    """

    values: np.ndarray
    variants: np.ndarray


def inverse_readout(
    noise: DeviceNoise, qubits: Sequence[int], *, pulses: int = 1
) -> InverseReadout:
    """Undo misreading, and the depolarizing by the gates that turn an axis onto Z.

    Args:
        qubits: The physical qubits.
        pulses: The ``sx`` gates of a turn. With one, Z needs none; with two, every axis has both.

    Raises:
        ValueError: A qubit is outside the model, or all but dead.
    """
    snapshot = snapshot_of(noise)
    if unknown := [qubit for qubit in qubits if qubit not in snapshot.qubits]:
        raise ValueError(
            f"Cannot undo the readout of qubits {unknown}, which are not characterized: the noise "
            f"model covers {[*snapshot.qubits]}. Place the circuit on those, or model these too."
        )
    values = np.zeros((len(qubits), 3, 2))
    changed: list[tuple[int, np.ndarray]] = []
    for place, qubit in enumerate(qubits):
        for part in (Part("readout", (qubit,)), Part("sx", (qubit,))):
            matrix = snapshot.matrices[part]
            if is_near_singular(part, matrix):
                raise ValueError(near_singular(part, matrix))
            for deviation in snapshot.deviations.get(part, ()):
                moved = {**snapshot.matrices, part: matrix + deviation}
                changed.append((place, _bit_values(moved, qubit, pulses)))
        values[place] = _bit_values(snapshot.matrices, qubit, pulses)
    variants = np.repeat(values[None], len(changed), axis=0)
    for variant, (place, own) in zip(variants, changed, strict=True):
        variant[place] = own
    return InverseReadout(values, variants)


def _bit_values(matrices: Matrices, qubit: int, pulses: int) -> np.ndarray:
    along_z = np.linalg.solve(matrices[Part("readout", (qubit,))].T, [1.0, -1.0])
    # The last pulse takes Y onto Z, so that ⟨Z⟩ after it is offset + slope ⟨Y⟩.
    sx = matrices[Part("sx", (qubit,))]
    turned = (along_z - sx[3, 0]) / sx[3, 2]
    if pulses == 1:
        return np.array([turned, turned, along_z])
    # What the first of two pulses keeps depends on the angles around it: this is its mean.
    return np.tile(turned / np.cbrt(np.linalg.det(sx[1:, 1:])), (3, 1))
