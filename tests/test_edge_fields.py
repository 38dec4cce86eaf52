"""Regions take the mean field of their outside from the state, on every kind of primitive."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder

from qiskit_qpd_ite import ImaginaryTimeEstimator, merge_results
from qiskit_qpd_ite.algorithms import ImaginaryTimeGradient

from .lattices import exact_values, grid, heisenberg_on, ising_on
from .models import assert_within_errors, ising, product_state
from .routes.estimator.estimators import Counting
from .stand_ins import Recorder

pytestmark = pytest.mark.filterwarnings("ignore:.*truncation")

#: With bare edges, regions of 2 are off by up to 0.04 a site on this chain.
CHAIN = ising(6), 0.15, ising(6) / 6


def run(pub, precision, size, primitive=None, **options):
    options = {"region_size": size, "seed": 1, **options}
    estimator = ImaginaryTimeEstimator(primitive, options=options)
    return estimator.run([pub], precision=precision).result()[0]


def tilted(angle, size=6):
    circuit = QuantumCircuit(size)
    circuit.ry(angle, range(size))
    return circuit


def exact(angle, beta=CHAIN[1]):
    return exact_values(tilted(angle), CHAIN[0], beta, CHAIN[2:])[0, 0]


def test_a_neel_grid_from_few_shots():
    """With bare edges it is off by 0.06."""
    hamiltonian = heisenberg_on(grid(3, 4), 12)
    pub = product_state("010110100101"), hamiltonian, 0.15, hamiltonian / 12
    result = run(pub, 0.015, 6, Recorder())
    start, expected = exact_values(*pub[:2], [0, 0.15], pub[3:])[:, 0]
    assert_within_errors(result.data.evs, result.data.stds, expected, start=start)
    assert result.metadata["shots"] < 8000


@pytest.mark.parametrize("make", [StatevectorEstimator, AerEstimator])
def test_each_parameter_value_has_its_own_fields(make):
    angles = [0.0, np.pi / 2, 2.4, 2.41]
    together = run((tilted(Parameter("a")), *CHAIN, np.c_[angles]), 0, 3, make()).data
    alone = [run((tilted(angle), *CHAIN), 0, 3, make()).data.evs for angle in angles[:3]]
    assert together.evs[:3] == pytest.approx(np.array(alone), abs=1e-10)
    misses = np.abs(together.evs - [exact(angle) for angle in angles])
    assert (misses <= np.minimum(together.truncation_errors, 0.002)).all()


@pytest.mark.parametrize("make", [Recorder, Counting])
def test_shots_give_the_values_of_exact_means(make):
    """The means are multiples of the fields' step, so a pilot finds the exact ones."""
    pub = tilted(Parameter("a")), *CHAIN, np.c_[[0, np.pi / 2, 2 * np.pi / 3]]
    data, expected = run(pub, 0.01, 2, make()).data, run(pub, 0, 2, StatevectorEstimator()).data
    start = [exact(angle, 0) for angle in pub[-1].ravel()]
    assert_within_errors(data.evs, data.stds, expected.evs, start=start)
    assert_within_errors(data.log_norms, data.log_norm_stds, expected.log_norms, start=0)


@pytest.mark.parametrize("make", [Recorder, Counting])
def test_a_stored_result_keeps_its_fields(make):
    result = run((tilted(0.6), *CHAIN), 0.03, 2, make())
    stored = json.loads(json.dumps(result, cls=RuntimeEncoder), cls=RuntimeDecoder)
    for name, values in merge_results([stored]).data.items():
        assert values == pytest.approx(result.data[name])


@pytest.mark.parametrize("make", [Recorder, Counting])
def test_a_checkpoint_goes_on_with_its_fields_and_no_second_pilot(make, tmp_path):
    pub, path = (tilted(0.3), *CHAIN), tmp_path / "run.json"
    primitives = [make(), make(), make()]
    first, again, finer = (
        run(pub, precision, 3, primitive, checkpoint=path)
        for precision, primitive in zip((0.03, 0.03, 0.007), primitives, strict=True)
    )
    assert (again.data.evs, primitives[1].shots) == (first.data.evs, 0)
    assert finer.metadata["shots"] == first.metadata["shots"] + primitives[2].shots
    data = finer.data
    assert_within_errors(
        data.evs, data.stds, exact(0.3), data.truncation_errors, start=exact(0.3, 0)
    )


def test_a_single_round_finds_its_own_fields():
    pub = tilted(2 * np.pi / 3), *CHAIN
    data = run(pub, 0.1, 2, samples=500, shots_per_sample=32).data
    expected = run(pub, 0, 2, StatevectorEstimator()).data.evs
    assert_within_errors(data.evs, data.stds, expected, start=exact(2 * np.pi / 3, 0))
    assert data.stds < 0.01


@pytest.mark.parametrize(("make", "precision"), [(StatevectorEstimator, 0), (Recorder, 0.3)])
def test_a_gradient_folds_no_more_than_its_point(make, precision, monkeypatch):
    hamiltonian, circuit = ising_on(grid(1, 4), 4), tilted(Parameter("a"), 4)
    options = {"region_size": 2, "seed": 1, "default_precision": precision}
    estimator = ImaginaryTimeEstimator(make(), hamiltonian=hamiltonian, beta=0.1, options=options)
    solved, solve = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: solved.append(1) or solve(matrix))
    estimator.run([(circuit, hamiltonian, [0.1])]).result()
    before = len(solved)
    ImaginaryTimeGradient(estimator).run([circuit], [hamiltonian], [[0.1]]).result()
    assert 0 < len(solved) - before <= before
