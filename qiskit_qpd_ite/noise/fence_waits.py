"""A wait that does nothing: echoed, twirled, and with the noise that is left cancelled.

A long wait is P, delay, X, delay, XP. The X in the middle undoes a static shift of frequency, and
a random P turns what a neighbour's measurement does to the phase into plain dephasing. Each Pauli
is two sx pulses, so that all variants of a wait differ in their rz angles alone.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..qpd.basis import Qubits
from ..qpd.program import least_cost
from .fence_steps import NativeStep, step_matrix
from .parts import Matrices, ideal, phase_shift

#: The sx pulses at the two ends of a wait, which no wait can be shorter than.
SHORTEST_PULSES = 4
#: Below this length an echo's two pulses would add more noise than they take away.
_ECHOED_PULSES = 12
#: What the program pays extra for a variant with no echo. A few are needed all the same: only
#: their lopsided decay can offset that of the pulses.
_UNECHOED_COST = 1.08
#: And for any but the plainest two. Many do nearly the same, and each one in use multiplies the
#: number of distinct circuits.
_UNUSUAL_COST = 1.03
_QUARTERS, _HALVES = (0, 1, 2, 3), (0, 2)
#: Which of a wait's rz gates decide whether its first pulses, and its echo, are an X.
_OPENING_TURN, _MIDDLE_TURN = 1, 3
#: The derivative of rz's transfer matrix at zero.
_TURNING = (phase_shift(np.pi / 2) - phase_shift(-np.pi / 2)) / 2
_PULSE = NativeStep("sx", (0,))


class Wait(NamedTuple):
    """A physical qubit that waits for some ticks, disturbed by the measurements of ``beside``."""

    qubit: int
    ticks: int
    beside: Qubits = ()


class WaitSteps(NamedTuple):
    """The steps of a wait before and after its neighbours' measurements.

    A tuple of quarter turns stands where an rz may take any of them. A variant's code has a
    digit in base 4 for each rz, the first lowest.
    """

    first: tuple[NativeStep | tuple[int, ...], ...]
    second: tuple[NativeStep | tuple[int, ...], ...]
    echoed: bool

    def steps(self, code: int) -> tuple[list[NativeStep], list[NativeStep]]:
        """The two halves of one variant."""
        halves: tuple[list[NativeStep], list[NativeStep]] = ([], [])
        for half, items in zip(halves, (self.first, self.second), strict=True):
            for item in items:
                if not isinstance(item, NativeStep):
                    code, quarters = divmod(code, 4)
                    item = NativeStep("rz", (0,), quarters * np.pi / 2)
                half.append(item)
        return halves


def wait_shape(ticks: int, pulse: int, granularity: int, beside: Qubits = ()) -> WaitSteps:
    """A wait of ``ticks``, where sx takes ``pulse`` and delays are multiples of ``granularity``."""
    opening = (_QUARTERS, _PULSE, _HALVES, _PULSE)
    closing = (_PULSE, _QUARTERS, _PULSE, _QUARTERS)
    idle = ticks - SHORTEST_PULSES * pulse
    if ticks < _ECHOED_PULSES * pulse or not idle:
        return WaitSteps(
            (*opening, NativeStep("delay", (0,), idle, beside)), (_QUARTERS, *closing), False
        )
    idle -= 2 * pulse
    late = idle // (2 * granularity) * granularity
    echo = (_QUARTERS, _PULSE, _HALVES, _PULSE, NativeStep("delay", (0,), late))
    return WaitSteps(
        (*opening, NativeStep("delay", (0,), idle - late, beside)), (*echo, *closing), True
    )


def cancelling_variants(
    shape: WaitSteps, matrices: Matrices, qubit: int, dt: float
) -> tuple[np.ndarray, np.ndarray]:
    """The codes and signed amounts of variants that add up to the identity on the device."""
    codes, noisy = _variants(shape, lambda step: step_matrix(step, matrices, (qubit,), dt))
    rows, target = noisy.reshape(-1, 16).T, np.eye(4).ravel()
    if shape.echoed:
        # An unknown turn of the phase in the first delay must leave nothing at first order.
        disturbed = shape.first[-1]
        _, slopes = _variants(shape, lambda s: _TURNING if s is disturbed else _ideal_matrix(s))
        rows = np.vstack([rows, slopes[:, 1:, 1:].reshape(-1, 9).T])
        target = np.pad(target, (0, 9))
    amounts = least_cost(rows, _costs(shape), target)
    return codes[amounts != 0], amounts[amounts != 0]


def _costs(shape: WaitSteps) -> np.ndarray:
    codes, matrices = _variants(shape, _ideal_matrix)
    echoes = _has_echo(shape, codes)
    costs = np.where(echoes, _UNUSUAL_COST, _UNECHOED_COST)
    idle = echoes & np.isclose(matrices, np.eye(4)).all(axis=(1, 2))
    starts_flipped = _digit(codes, _OPENING_TURN) == 0
    costs[[np.argmax(idle & starts_flipped), np.argmax(idle & ~starts_flipped)]] = 1.0
    return costs


def _variants(
    shape: WaitSteps, matrix_of: Callable[[NativeStep], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Every variant's code and transfer matrix."""
    codes, matrices, place = np.zeros(1, dtype=np.int16), np.eye(4)[None], 1
    for item in (*shape.first, *shape.second):
        if isinstance(item, NativeStep):
            matrices = matrix_of(item) @ matrices
        else:
            matrices = np.concatenate([phase_shift(each * np.pi / 2) @ matrices for each in item])
            codes = np.concatenate([codes + each * place for each in item])
            place *= 4
    return codes, matrices


def _ideal_matrix(step: NativeStep) -> np.ndarray:
    return ideal("sx") if step.name == "sx" else np.eye(4)


def _digit(codes: np.ndarray, place: int) -> np.ndarray:
    return codes >> 2 * place & 3


def _has_echo(shape: WaitSteps, codes: np.ndarray) -> np.ndarray:
    """Two pulses with no turn between them are an X. A short wait has no echo to miss."""
    return np.asarray((_digit(codes, _MIDDLE_TURN) == 0) | (not shape.echoed))
