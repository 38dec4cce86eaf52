"""What a model does not cancel is estimated, and told when it passes the precision."""

import re
import warnings
from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit

from qiskit_qpd_ite import DeviceNoise, ImaginaryTimeEstimator
from qiskit_qpd_ite.noise.model import without_waits

from ..models import evolved, heisenberg, product_state
from ..noisy_service import NoisyCloud

PAIR = (product_state("01"), heisenberg(2, 1.0), 0.1, heisenberg(2, 1.0))


@cache
def nairobi():
    backend = NoisyCloud("nairobi").backend()
    return backend, DeviceNoise.from_backend(backend, [0, 1, 2])


def told(pub, precision, noise=None, **options):
    """The estimated bias and the whole warning; 0 if there is none."""
    backend, own = nairobi()
    estimator = ImaginaryTimeEstimator(backend, options={"noise": noise or own, **options})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimator.plan([pub], precision=precision)
    if not caught:
        return 0.0, ""
    (message,) = {str(each.message) for each in caught}
    return float(re.search(r"by up to (\S+),", message)[1]), message


@pytest.mark.slow
def test_model_with_no_waits_runs_and_tells_what_it_leaves():
    backend, noise = nairobi()
    bare = without_waits(noise)
    bound, message = told(PAIR, 0.03, bare)
    assert "holds no waits" in message
    assert "your own circuit" not in message
    estimator = ImaginaryTimeEstimator(backend, options={"noise": bare, "seed": 1})
    with pytest.warns(match="holds no waits"):
        data = estimator.run([PAIR], precision=0.02).result()[0].data
    bias = abs(data.evs - evolved(*PAIR)[0])
    assert 4 * data.stds < bias < bound < 5 * bias
    assert told(PAIR, 1.1 * bound, bare) == told(PAIR, 0.03) == (0, "")


@pytest.mark.parametrize("route", [None, "shadow"])
def test_noise_of_the_preparation_is_told(route):
    circuit = QuantumCircuit(3)
    for _ in range(6):
        circuit.cx(0, 1)
        circuit.barrier(0, 1)
    bound, message = told((circuit, "IIX", 0.1, {"IIZ": 2.0}), 0.01, route=route)
    assert "your own circuit" in message
    # A gate's infidelity is 3/4 of what it takes from a Pauli.
    loss = 6 * 4 / 3 * nairobi()[0].target["cx"][0, 1].error
    assert bound == pytest.approx(-2 * np.expm1(-loss), rel=0.05)


def test_delay_counts_only_where_it_can_reach_the_result():
    circuit = QuantumCircuit(3)
    circuit.x(2)
    circuit.delay(24_000, 2)
    target = nairobi()[0].target
    known, seconds = target.qubit_properties[2], 24_000 * target.dt
    bound, _ = told((circuit, "IIX", 0.1, "ZII"), 0.005)
    assert bound == pytest.approx(-np.expm1(-seconds * (1 / known.t1 + 2 / known.t2) / 3), rel=0.05)
    assert told((circuit, "IIX", 0.1, "IIZ"), 0.005) == (0, "")
