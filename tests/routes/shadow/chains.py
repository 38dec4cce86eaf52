"""The route's rounds on a wide chain, sampled from its matrix product with no circuits."""

import time
from itertools import count

import numpy as np

from qiskit_qpd_ite import ImaginaryTimeOptions
from qiskit_qpd_ite.backends.outcomes import Outcomes
from qiskit_qpd_ite.coercion import coerce_pubs
from qiskit_qpd_ite.planning.choice import choose_route, make_host
from qiskit_qpd_ite.rounds.batch import Round

from ...lattices import ChainState


class ChainBench:
    """One PUB, on qubits that are all measured, run as often as wanted.

    Attributes:
        sampling_seconds: The CPU time that stood in for the device.
    """

    def __init__(self, pub, precision, **options):
        options = ImaginaryTimeOptions(**options)
        route = choose_route(make_host(None, None), options)
        (problem,) = coerce_pubs([pub], None, precision, options)
        self.task = route.task(problem, route.fingerprint(problem), None)
        self.state, self.sampling_seconds = ChainState(pub[0]), 0.0

    def run(self, rng):
        """The last summary of a run."""
        task, summary = self.task, self.task.blank
        for rounds in count():
            drawn = task.next_round(summary, rounds, rng)
            if not isinstance(drawn, Round):
                self.finding = drawn
                self.rounds = rounds
                return summary
            for batch in drawn.batches:
                ones, start = np.ones(batch.shots_per_circuit, dtype=int), time.process_time()
                bits = self.state.sample(batch.axes, len(ones), rng)
                self.sampling_seconds += time.process_time() - start
                rows = np.packbits(bits, axis=-1, bitorder="little")
                drawn.sums += task.recorder.read(batch, [Outcomes(row, ones) for row in rows])
            summary = task.close(summary, drawn)
