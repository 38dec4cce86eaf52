"""Reading a backend's counts, however they are keyed, with or without a header."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from qiskit.result import Counts

from .adapters import lookup
from .orders import Answer, Label, match
from .outcomes import from_counts


class Sent(NamedTuple):
    """What a result's header would tell of one circuit."""

    name: str
    num_clbits: int


def read_counts(
    result: Any, labels: Sequence[Label], shots: int, sent: Sequence[Sent] | None
) -> list[Answer | None]:
    """Each row's answer in a backend's result; None where it is missing or incomplete.

    Args:
        sent: The job's circuits in their order, which is all that tells nameless results apart.
            None if an earlier process sent them: a device gets them in the order of the labels.
    """
    succeeded = [bool(lookup(each, "success")) for each in result.results]
    if not result.success and not any(succeeded):
        raise RuntimeError(f"The backend reported a failure: {result.status}")
    names = [lookup(each, "header.name") for each in result.results]
    if len(names) == len(labels) and {label.name for label in labels}.isdisjoint(names):
        names = [each.name for each in sent or labels]
    places = match(labels, ((name, i) for i, name in enumerate(names) if succeeded[i]))
    clbits = dict(sent or ())
    return [
        None if place is None else _answer(result, place, size, shots, clbits.get(name, size))
        for place, (name, size) in zip(places, labels, strict=True)
    ]


def _answer(result: Any, place: int, size: int, shots: int, num_clbits: int) -> Answer | None:
    """The highest ``size`` bits, which are those of the circuit's last register."""
    experiment = result.results[place]
    width = lookup(experiment, "header.memory_slots")
    counts = lookup(experiment, "data.counts")
    if not counts and not lookup(experiment, "data.memory"):
        return None
    if width and counts and str(next(iter(counts))).startswith("0x"):
        # As Aer has them. The accessor would spell out each key, which is slower than Aer is.
        found = from_counts(counts, 16, width - size, size)
    else:
        counts = result.get_counts(place) if counts else Counts(Counter(experiment.data.memory))
        bits = {key.replace(" ", ""): count for key, count in counts.items()}
        longest = max(map(len, bits), default=0)
        # Numbers lose their leading zeros. Strings may lack the bits that nothing measured.
        are_numbers = counts.int_raw is not None
        width = width or (num_clbits if are_numbers else longest)
        if not max(longest, size) <= width:
            return None
        found = from_counts(bits, 2, width - size, size)
    return found if found.counts.sum() >= shots else None
