"""Observables that ride along in a query at no cost in shots, and tell about the estimator."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from qiskit.primitives import PubResult
from scipy.special import bdtrc

from ...evolution.bits import Strings, distinct
from ...folding.pauli_sum import PauliSum
from .queries import Operators, QueryBatch

#: The columns of a single string and of the identity. Any other in a stored batch is ignored.
_STRING, _IDENTITY = -1, -2
#: A group's first string may have a certain outcome, so a few are watched.
_STRINGS, _SPREAD_STRINGS = 3, 16
#: Independent replicas agree this many times, on an uncertain outcome, less than once in 10,000.
_REPEATS = 16
#: Jobs count as replayed once chance would explain their agreement less often than this.
_CHANCE = 1e-4
#: A state's norm is off by more than this only in single precision.
_DOUBLE = 1e-11
_SAME = 1e-12


def single_strings(strings: Strings) -> Operators:
    """The first strings of a group, each alone."""
    return _alone(strings.take(np.s_[:_STRINGS]))


def spread_strings(strings: Strings) -> Operators:
    """Strings from all over a list, each alone."""
    some = strings.take(np.s_[:: -(-len(strings.x) // _SPREAD_STRINGS)])
    return _alone(some.take(distinct(some)[0]))


def _alone(strings: Strings) -> Operators:
    ones = np.ones(len(strings.x), dtype=int)
    return Operators(PauliSum(strings, np.ones((len(ones), 1))), ones, _STRING * ones)


def identity(words: int) -> Operators:
    """The state's norm, which shows a simulator's round-off."""
    nothing = np.zeros((1, words), dtype=np.uint64)
    terms = PauliSum(Strings(nothing, nothing), np.ones((1, 1)))
    return Operators.of(terms, np.array([_IDENTITY]))


@dataclass
class Diagnosis:
    """What the diagnostics have shown so far.

    Attributes:
        repeats: Whether the replicas of a job replay the same random numbers.
        single: Whether the estimator computes in single precision.
        scatter: The widest range among the values of a mean that should have been exact.
    """

    repeats: bool = False
    single: bool = False
    scatter: float = 0.0
    #: The first random value at each (shots, place in the job, string, binding); and for each
    #: later one, whether it agreed, and a bound on the chance that it would by luck.
    _firsts: dict[tuple[int, int, bytes, int], float] = field(default_factory=dict)
    _agreements: dict[tuple[str, int], tuple[bool, float]] = field(default_factory=dict)

    @property
    def replays(self) -> bool:
        """Whether a PUB's random numbers are those of the one in its place in an earlier job."""
        if not self._agreements:
            return False
        agreed, chances = np.transpose(list(self._agreements.values()))
        by_luck = bdtrc(agreed.sum() - 1, len(agreed), chances.mean())
        return bool(agreed.mean() > 0.5 and by_luck < _CHANCE)

    def read(self, batch: QueryBatch, results: Sequence[PubResult]) -> None:
        seen: dict[tuple[bytes, int], list[tuple[float, float]]] = defaultdict(list)
        for (serial, bindings, operators), result in zip(batch.queries(), results, strict=True):
            evs = result.data.evs
            stds = getattr(result.data, "stds", np.zeros(evs.shape))
            for place in np.flatnonzero(np.isin(batch.columns[operators], (_STRING, _IDENTITY))):
                index = operators.start + place
                values = evs[place] * batch.scales[index]
                if batch.columns[index] == _IDENTITY:
                    self.single |= bool(np.abs(values - 1).max() > _DOUBLE)
                    continue
                term = batch.term_ends[index]
                string = batch.x[term].tobytes() + batch.z[term].tobytes()
                for binding, value, std in zip(bindings, values, stds[place], strict=True):
                    seen[string, binding].append((value, std))
                    key = batch.shots, serial, string, binding
                    if key in self._firsts:
                        self._compare(batch, serial, self._firsts[key], value)
                    elif batch.shots and _is_random(value, std, batch.shots):
                        self._firsts[key] = value
        samples = [np.array(each) for each in seen.values()]
        if batch.shots:
            self.repeats |= any(_repeated(each, batch.shots) for each in samples)
        elif (gap := max((np.ptp(each[:, 0]) for each in samples), default=0.0)) > _DOUBLE:
            self.scatter = max(self.scatter, float(gap))

    def _compare(self, batch: QueryBatch, serial: int, first: float, value: float) -> None:
        # No count of a binomial is likelier than this. A PUB's strings share shots, so one counts.
        chance = min(1 / math.sqrt(batch.shots * (1 - first**2)), 1)
        self._agreements.setdefault((batch.tag, serial), (abs(value - first) < _SAME, chance))


def _repeated(samples: np.ndarray, shots: int) -> bool:
    """Whether a string's values, with their stated errors, are random and yet all the same."""
    values, stds = samples.T
    same = len(values) >= _REPEATS and np.ptp(values) < _SAME
    return bool(same and _is_random(values[0], stds.min(), shots))


def _is_random(value: float, std: float, shots: int) -> bool:
    # An exact estimator repeats itself too. It states no error, and its values are no counts.
    counted = _is_whole(value * shots) and not _is_whole(value * 8)
    return bool(abs(value) < 1 - 1e-9 and (std > 0 or counted))


def _is_whole(value: float) -> bool:
    return abs(value - round(value)) < 1e-9
