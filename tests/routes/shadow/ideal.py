"""The route's rounds on an exact statevector, with no circuits: fast enough for many runs."""

from dataclasses import replace
from itertools import count

import numpy as np
from qiskit.quantum_info import Statevector

from qiskit_qpd_ite import ImaginaryTimeOptions
from qiskit_qpd_ite.backends.outcomes import Outcomes
from qiskit_qpd_ite.coercion import coerce_pubs
from qiskit_qpd_ite.planning.choice import choose_route, make_host
from qiskit_qpd_ite.rounds.batch import Round

#: For X, Y and Z, rows that are the conjugated eigenvectors of +1 and -1.
BASES = np.array([[[1, 1], [1, -1]], [[1, -1j], [1, 1j]], np.sqrt(2) * np.eye(2)]) / np.sqrt(2)


def outcome_chances(state, axes):
    """For each setting of all qubits, the chance of each outcome."""
    amplitudes = np.broadcast_to(state, (len(axes), len(state)))
    for qubit, column in enumerate(axes.T):
        split = amplitudes.reshape(len(axes), -1, 2, 1, 1 << qubit)
        turns = BASES[column].swapaxes(1, 2)[:, None, :, :, None]
        amplitudes = split[:, :, 0] * turns[:, :, 0] + split[:, :, 1] * turns[:, :, 1]
    return np.abs(amplitudes.reshape(len(axes), -1)) ** 2


def sample(state, axes, shots, rng):
    """Packed bits for each (setting, shot)."""
    settings, places = np.unique(axes, axis=0, return_inverse=True)
    parts = np.array_split(settings, 1 + len(settings) * len(state) // 10**5)
    edges = np.vstack([outcome_chances(state, part) for part in parts]).cumsum(axis=1)
    rows = places.reshape(-1, 1)
    edges = edges / edges[:, -1:] + np.arange(len(edges))[:, None]
    outcomes = np.searchsorted(edges.ravel(), rows + rng.random((len(axes), shots))) % len(state)
    return outcomes.astype("<u2")[..., None].view(np.uint8)[..., : -(-axes.shape[1] // 8)]


class Bench:
    """One PUB, on qubits that are all measured, run as often as wanted."""

    def __init__(self, pub, precision, **options):
        options = ImaginaryTimeOptions(route="shadow", **options)
        self.route = choose_route(make_host(None, None), options)
        (self.problem,) = coerce_pubs([pub], None, precision, options)
        self.state = Statevector(self.problem.circuit).data
        self.name = self.route.fingerprint(self.problem)

    def task(self):
        return self.route.task(self.problem, self.name, None)

    def runs(self, count, rng):
        task = self.task()
        return [self.run(rng, task=task) for _ in range(count)]

    def run(self, rng, records=None, task=None):
        """The last summary of a run, which may start from another's records."""
        task = task or self.task()
        summary = task.blank if records is None else replace(task.blank, records=records)
        for rounds in count():
            drawn = task.next_round(summary, rounds, rng)
            if not isinstance(drawn, Round):
                self.finding = drawn
                return summary
            for batch in drawn.batches:
                ones = np.ones(batch.shots_per_circuit, dtype=int)
                bits = sample(self.state, batch.axes, len(ones), rng)
                drawn.sums += task.recorder.read(batch, [Outcomes(row, ones) for row in bits])
            summary = task.close(summary, drawn)


def coverage(summaries, exact):
    """The share of 95% intervals that hold the exact value, and the exact log of the norm."""
    data = [each.data() for each in summaries]
    pairs = zip(exact, ("evs", "log_norms"), ("stds", "log_norm_stds"), strict=True)
    return [
        np.mean([abs(d[name] - truth) <= 1.96 * d[std] for d in data]) for truth, name, std in pairs
    ]
