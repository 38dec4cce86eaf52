"""What a device runs when an estimator is asked for some shots.

Runtime's estimator rounds shots to its twirling, repeats circuits for zero-noise extrapolation
(ZNE) or probabilistic error cancellation (PEC), and calibrates the readout once in each job.
The rules here follow ``executor_estimator/prepare.py`` of qiskit-ibm-runtime 0.52.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from qiskit import QuantumCircuit

from ..work import Work
from .adapters import comes_from
from .estimator_options import (
    final_options,
    is_client_side,
    noise_factors,
    runtime_estimator,
    set_or,
    trial_program,
)
from .packing import circuit_bytes, layers_bytes
from .runtime import twirled_bytes

#: With "auto", twirling takes at least this many shots a randomization, and at most this many
#: randomizations.
_LEAST_SHOTS, _MOST_RANDOMIZATIONS = 64, 32
#: The calibration's shots over those that it corrects. If a shot's variance has a share f from
#: the readout, the best is √f; this is within 35% of the best cost for f from 0.02 to 1.
_CALIBRATION_SHARE = 1 / 3
_TYPICAL_READOUT_SHARE = 0.15
#: Runtime's bound on PEC's overhead; and randomizations enough to read that overhead unrounded.
_DEFAULT_MOST_OVERHEAD, _MANY = 100.0, 10**6
#: Aer's and Runtime's clients pass over each string about this often, to coerce and look it up.
_CLIENT_PASSES = 6


@dataclass(frozen=True)
class Billing:
    """An estimator's rules. The defaults are those of one that runs just what it is asked for.

    Attributes:
        randomizations, shots_per_randomization: The user's settings; None where they are "auto".
        noise_factors: How many times ZNE runs each circuit.
        overhead: The factor by which PEC raises the randomizations.
        calibration: Randomizations of the readout calibration in a job: 0 for none, and None
            where the user leaves its size open.
        adjustable: Whether the library can set an open size. Behind a wrapper it cannot, and the
            calibration is as large as one PUB.
    """

    twirled: bool = False
    randomizations: int | None = None
    shots_per_randomization: int | None = None
    noise_factors: int = 1
    overhead: float = 1.0
    calibration: int | None = 0
    adjustable: bool = True

    @property
    def step(self) -> int:
        """Shots are best asked for in multiples of this."""
        if not self.twirled:
            return 1
        if self.randomizations is None:
            return self.shots_per_randomization or _LEAST_SHOTS
        return self.randomizations * (self.shots_per_randomization or 1)

    @property
    def fixed_shots(self) -> int | None:
        """A PUB's shots, where the options overrule any precision."""
        if self.twirled and self.randomizations and self.shots_per_randomization:
            return self.step
        return None

    @property
    def calibrates(self) -> bool:
        return self.calibration != 0

    @property
    def scales_calibration(self) -> bool:
        """Whether a job's calibration grows with its PUBs, so that problems can share a job."""
        return self.calibration is None and self.adjustable

    @property
    def markup(self) -> float:
        """About how many shots run for each that is asked for."""
        share = _CALIBRATION_SHARE if self.scales_calibration else 0.0
        return self.noise_factors * self.overhead + share

    @property
    def inflation(self) -> float:
        """A typical factor on the variance from the calibration's own error."""
        return 1 + _TYPICAL_READOUT_SHARE / _CALIBRATION_SHARE if self.calibrates else 1.0

    def executions(self, shots: int) -> int:
        """The shots that run for one measurement basis and one set of parameter values."""
        count, each = self._split(shots)
        return self.noise_factors * math.ceil(count * self.overhead - 1e-9) * each

    def runs(self, shots: int, bindings: int) -> float:
        """At most how many times its shots a PUB adds to a job, with its share of calibration."""
        share = self.calibration_shots(shots, 1) if self.scales_calibration else 0
        return (self.executions(shots) * bindings + share) / shots if shots else bindings

    def shots_per_circuit(self, shots: int) -> int:
        """Of a PUB's shots, those that one circuit takes."""
        return self._split(shots)[1]

    def calibration_shares(self, shots: int, pubs: int) -> list[int]:
        """The calibration randomizations that each of some PUBs adds to its job, if any do.

        They are whole, so that they add up to what was counted however jobs are joined or cut.
        The last is never zero, since a job of that PUB alone would be calibrated too.
        """
        if not self.scales_calibration:
            return []
        totals = [self._scaled_calibration(shots, left) for left in range(pubs, -1, -1)]
        return [more - fewer for more, fewer in pairwise(totals)]

    def calibration_shots(self, shots: int, pubs: int) -> int:
        """The shots of the readout calibration in a job of some PUBs."""
        count, each = self._split(shots)
        if self.scales_calibration:
            return self._scaled_calibration(shots, pubs) * each
        return (count if self.calibration is None else self.calibration) * each

    def _scaled_calibration(self, shots: int, pubs: int) -> int:
        return math.ceil(pubs * self._split(shots)[0] * _CALIBRATION_SHARE - 1e-9)

    def _split(self, shots: int) -> tuple[int, int]:
        """The randomizations, and the shots of each."""
        if not self.twirled:
            return 1, shots
        each = self.shots_per_randomization
        if each is None and self.randomizations is None:
            each = max(_LEAST_SHOTS, math.ceil(shots / _MOST_RANDOMIZATIONS))
        elif each is None:
            each = math.ceil(shots / (self.randomizations or 1))
        return self.randomizations or math.ceil(shots / each), each


def billing_of(estimator: Any, circuit: QuantumCircuit) -> Billing:
    """The rules of an estimator with its present options, for a circuit on its device."""
    if (inner := runtime_estimator(estimator)) is None:
        return Billing()
    options = final_options(inner)
    twirling, resilience = options.twirling, options.resilience
    level = set_or(options.resilience_level, 1)
    calibrated = set_or(resilience.measure_mitigation, level >= 1)
    gates = set_or(twirling.enable_gates, level >= 2)
    randomizations = set_or(twirling.num_randomizations, None)
    each = set_or(twirling.shots_per_randomization, None)
    overhead = 1.0
    if set_or(resilience.pec_mitigation, False):
        each = each or (None if randomizations else _LEAST_SHOTS)
        overhead = _pec_overhead(inner, circuit)
    calibration = set_or(resilience.measure_noise_learning.num_randomizations, None)
    return Billing(
        twirled=bool(calibrated or gates or set_or(twirling.enable_measure, level >= 1)),
        randomizations=randomizations,
        shots_per_randomization=each,
        noise_factors=len(noise_factors(options)) or 1,
        overhead=overhead,
        calibration=calibration if calibrated else 0,
        adjustable=inner is estimator,
    )


def pub_bytes(estimator: Any, circuit: QuantumCircuit) -> int:
    """An upper estimate of a PUB's serialized size, but for its observables and angles.

    Runtime's client sends the circuit once for each noise factor, and measures all its qubits.
    """
    if not is_client_side(inner := runtime_estimator(estimator)):
        return circuit_bytes(circuit)
    options = final_options(inner)
    factors = noise_factors(options) or (1,)
    body = circuit_bytes(circuit) + twirled_bytes(circuit, options.twirling)
    return int(sum(factors) * body + len(factors) * layers_bytes(1, circuit.num_qubits))


def client_work(estimator: Any, pubs: float, terms: float) -> Work:
    """What its client does on this computer for some PUBs, with so many terms in all."""
    if comes_from(estimator, "qiskit_aer"):
        return Work(strings=_CLIENT_PASSES * terms)
    if not is_client_side(inner := runtime_estimator(estimator)):
        return Work()
    each = Work(strings=_CLIENT_PASSES * terms, circuits=_MOST_RANDOMIZATIONS * pubs)
    return each * (len(noise_factors(final_options(inner))) or 1)


def _pec_overhead(estimator: Any, circuit: QuantumCircuit) -> float:
    if not is_client_side(estimator):
        # The server learns the noise, so only the user's bound on the overhead is known.
        return float(set_or(estimator.options.resilience.pec.max_overhead, _DEFAULT_MOST_OVERHEAD))
    return float(trial_program(estimator, circuit, _MANY).items[0].size() / _MANY)
