import numpy as np
import pytest
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp

from qiskit_qpd_ite import ImaginaryTimeEstimator, thermal_expectation

from .models import assert_within_errors, gibbs, heisenberg, pauli

MODELS = {
    "frustrated": heisenberg(3, coupling=1.0, ring=True),
    "non-uniform": SparsePauliOp(
        ["IIIZZ", "IIXYI", "IZZII", "XIIIX", "IIYII", "IIIII"], [1, -0.6, 0.8, 0.3, 0.5, 4]
    ),
}


def estimator_on(primitive, **options):
    return ImaginaryTimeEstimator(primitive, options={"seed": 4, **options})


@pytest.mark.parametrize("primitive", [None, StatevectorEstimator()])
@pytest.mark.parametrize("model", MODELS)
def test_gibbs_values_and_the_partition_function(primitive, model):
    hamiltonian = MODELS[model]
    observables = [hamiltonian, pauli("ZZ", [0, 1], hamiltonian.num_qubits)]
    betas = np.array([[0], [0.1], [0.25]])
    data = thermal_expectation(
        estimator_on(primitive), hamiltonian, betas, observables, precision=0.08
    ).data
    expected = np.array([[gibbs(hamiltonian, b, o) for o in observables] for (b,) in betas])
    assert_within_errors(data.evs, data.stds, expected[..., 0], slack=1e-9)
    assert_within_errors(data.log_partition, data.log_partition_stds, expected[..., 1], slack=1e-9)
    assert data.stds.max() <= 0.08 < abs(expected[2, 0, 0] - expected[0, 0, 0]) / 5


def test_idle_qubits_count_in_the_partition_function():
    hamiltonian = pauli("X", [7], 60)
    data = thermal_expectation(estimator_on(None), hamiltonian, 0.8, hamiltonian).data
    assert_within_errors(data.evs, data.stds, -np.tanh(0.8))
    assert_within_errors(data.log_partition, data.log_partition_stds, np.log(2**60 * np.cosh(0.8)))


@pytest.mark.parametrize(("primitive", "states"), [(None, 6), (StatevectorEstimator(), 60)])
def test_thermal_pure_states(primitive, states):
    hamiltonian = heisenberg(3)
    result = thermal_expectation(
        estimator_on(primitive),
        hamiltonian,
        [0.05, 0.2],
        hamiltonian,
        method="tpq",
        num_states=states,
        precision=0.25,
    )
    data, expected = (
        result.data,
        np.array([gibbs(hamiltonian, b, hamiltonian) for b in (0.05, 0.2)]),
    )
    assert data.state_evs.shape == data.state_stds.shape == (2, states)
    assert_within_errors(data.evs, data.stds, expected[:, 0])
    assert_within_errors(data.log_partition, data.log_partition_stds, expected[:, 1])
    # At small β the norms are alike, so the error is that of a plain mean over the states.
    assert data.stds[0] == pytest.approx(data.state_evs[0].std(ddof=1) / np.sqrt(states), rel=0.5)


def test_states_are_pooled_rather_than_averaged():
    exact = estimator_on(StatevectorEstimator())
    data = thermal_expectation(exact, "Z", 2.0, "Z", method="tpq", num_states=200).data
    assert_within_errors(data.evs, data.stds, -np.tanh(2))
    assert abs(data.state_evs.mean() + np.tanh(2)) > 8 * data.stds


def test_thermal_pure_states_resume_from_a_checkpoint(tmp_path):
    def run():
        estimator = ImaginaryTimeEstimator(options={"checkpoint": tmp_path / "run.json"})
        return thermal_expectation(
            estimator, "XZ", 0.2, "XZ", method="tpq", num_states=2, precision=0.2
        )

    assert run().data.state_evs.tolist() == run().data.state_evs.tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "gibbs"}, "mixed"),
        ({"method": "tpq", "num_states": 1}, "at least 2"),
        ({"beta": -1}, "negative"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        thermal_expectation(estimator_on(None), "Z", observables="Z", **{"beta": 1, **arguments})
