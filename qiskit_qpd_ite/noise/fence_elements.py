"""Compiled basis elements, laid out tick by tick in a few fixed shapes.

The gates at an element's two ends are always rz sx rz sx rz, whatever they turn. So elements with
the same measurements and two-qubit gates last equally long, and differ in rz angles alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache, reduce
from itertools import product

import numpy as np

from ..qpd.instrument import Instrument
from .fence_steps import NativeStep
from .parts import ideal, phase_shift

#: The ticks of a step, on the qubits that it is compiled for.
Length = Callable[[NativeStep], int]
#: The elements of a device's few kinds of edge.
_KEPT_ELEMENTS = 4096


@cache
def quarter_turns() -> dict[tuple[int, ...], np.ndarray]:
    """The ideal transfer matrix of rz sx rz sx rz, for each three angles in quarter turns."""
    return {quarters: _ideal_product(turn(quarters, 0)) for quarters in product(range(4), repeat=3)}


def turn(quarters: Sequence[int], qubit: int) -> list[NativeStep]:
    """The gates rz sx rz sx rz."""
    first, second, third = (NativeStep("rz", (qubit,), each * np.pi / 2) for each in quarters)
    return [first, NativeStep("sx", (qubit,)), second, NativeStep("sx", (qubit,)), third]


def _ideal_product(steps: Iterable[NativeStep]) -> np.ndarray:
    factors = (phase_shift(step.value) if step.name == "rz" else ideal(step.name) for step in steps)
    return reduce(lambda so_far, factor: factor @ so_far, factors, np.eye(4))


@cache
def _quarters_of() -> dict[bytes, tuple[int, ...]]:
    return {_key(matrix): quarters for quarters, matrix in reversed(quarter_turns().items())}


def _key(matrix: np.ndarray) -> bytes:
    return np.rint(matrix).astype(np.int8).tobytes()


def _as_turn(steps: Iterable[NativeStep], qubit: int) -> list[NativeStep]:
    """Clifford gates on one qubit, as every element's are, in the fixed form."""
    return turn(_quarters_of()[_key(_ideal_product(steps))], qubit)


@lru_cache(maxsize=_KEPT_ELEMENTS)
def _ends_and_core(
    element: Instrument,
) -> tuple[list[NativeStep], list[NativeStep], list[NativeStep]]:
    """Every qubit's first turn, what lies between, and every qubit's last turn."""
    circuit = element.circuit
    core = [
        NativeStep("measure", qubits, circuit.find_bit(item.clbits[0]).index)
        if item.clbits
        else NativeStep(item.name, qubits, float(item.params[0]) if item.params else 0)
        for item in circuit.data
        for qubits in [tuple(circuit.find_bit(qubit).index for qubit in item.qubits)]
    ]

    def peel(steps: list[NativeStep], qubit: int) -> tuple[list[NativeStep], list[NativeStep]]:
        fixed = (step.name == "measure" or len(step.qubits) == 2 for step in steps)
        stops = (i for i, is_fixed in enumerate(fixed) if is_fixed and qubit in steps[i].qubits)
        stop = next(stops, len(steps))
        rest = [step for step in steps[:stop] if qubit not in step.qubits] + steps[stop:]
        return [step for step in steps[:stop] if qubit in step.qubits], rest

    first, last = [], []
    for qubit in range(element.num_qubits):
        leading, core = peel(core, qubit)
        trailing, backwards = peel(core[::-1], qubit)
        core = backwards[::-1]
        first += _as_turn(leading, qubit)
        last += _as_turn(trailing[::-1], qubit)
    return first, core, last


def timed_steps(
    element: Instrument, length: Length, shortest_wait: int
) -> tuple[list[NativeStep], int]:
    """The element's steps with every gap filled, in the order of time, and their ticks.

    A gap too short for a wait is a bare delay, whose noise counts as the element's own. A wait's
    ``beside`` is left as the local qubits that are measured during it.
    """
    first, core, last = _ends_and_core(element)
    width = element.num_qubits
    clocks = [0] * width
    timed: list[tuple[float, NativeStep]] = []

    def idle_until(qubit: int, time: int) -> None:
        start, gap = clocks[qubit], time - clocks[qubit]
        measured = (s.qubits[0] for when, s in timed if s.name == "measure" and start < when < time)
        step = NativeStep(
            "wait" if gap >= shortest_wait else "delay", (qubit,), gap, tuple(measured)
        )
        if gap:
            timed.append((start, step))
            if step.name == "wait":
                timed.append((time, NativeStep("resume", (qubit,))))
        clocks[qubit] = time

    def run(steps: Iterable[NativeStep]) -> None:
        for step in steps:
            start = max(clocks[qubit] for qubit in step.qubits)
            for qubit in step.qubits:
                idle_until(qubit, start)
                clocks[qubit] += length(step)
            timed.append((start + length(step) / 2, step))

    run([*first, *core])
    rests = [sum(length(step) for step in last if step.qubits == (q,)) for q in range(width)]
    ticks = max(shortest_wait, *(clock + rest for clock, rest in zip(clocks, rests, strict=True)))
    for qubit, rest in enumerate(rests):
        idle_until(qubit, ticks - rest)
    run(last)
    return [step for _, step in sorted(timed, key=lambda entry: entry[0])], ticks
