"""Intervals from few random stabilizer states cover the Gibbs value."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import expm

from qiskit_qpd_ite.statistics.states import (
    StateEstimates,
    known_spreads,
    pool_states,
    pool_systematic,
)

from ..models import heisenberg
from ..stabilizer_states import pooled_errors, stabilizer_states

RUNS = 2000


@pytest.mark.parametrize(("width", "beta"), [(1, 0.5), (2, 0.05), (2, 2.0), (4, 0.05), (4, 0.5)])
@pytest.mark.parametrize("count", [2, 4, 30])
@pytest.mark.slow
def test_intervals_cover_and_are_never_empty(width, beta, count, rng):
    hamiltonian = heisenberg(width, 1.0) if width > 1 else SparsePauliOp("Z")
    for observable in (hamiltonian, SparsePauliOp("Z".rjust(width, "I"))):
        for misses, errors in pooled_errors(hamiltonian, beta, observable, count, RUNS, rng):
            assert errors.min() > 1e-3
            # 2,000 runs know a share of 95% to 0.005.
            assert np.mean(np.abs(misses) <= 1.96 * errors) > 0.95 - 4 * 0.005


def test_many_states_have_the_error_of_their_spread(rng):
    hamiltonian = heisenberg(3, 1.0)
    for misses, errors in pooled_errors(hamiltonian, 0.3, hamiltonian, 100, RUNS, rng):
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(misses.std(), rel=0.1)
        assert abs(misses.mean()) < misses.std() / 5


def test_known_spreads_are_those_at_high_temperature(rng):
    hamiltonian, beta = heisenberg(3, 1.0), 0.01
    states, matrix = stabilizer_states(3, 20_000, rng), hamiltonian.to_matrix()
    values, norms = (
        np.einsum("si,ij,sj->s", states.conj(), each, states).real
        for each in (matrix, expm(-beta * matrix))
    )
    told = known_spreads(3, np.sqrt(6), beta * np.sqrt(6))
    assert told == pytest.approx((values.std(), np.log(norms).std()), rel=0.05)


def test_heavy_state_cannot_hide_its_own_pull():
    # Without the first state the value would be 0, and without another it hardly moves.
    states = [StateEstimates(top, norm, 0, 0, 0) for top, norm in [(8, 8), (0, 1), (0, 1)]]
    found = pool_states(states, (0, 0))
    left_out = np.array([0, 8 / 9, 8 / 9])
    assert found["evs"] == pytest.approx(0.8)
    assert found["stds"] == pytest.approx(4.303 / 1.96 * np.sqrt(2) * left_out.std(), rel=1e-3)


def test_states_in_their_own_units_and_with_shot_noise():
    states = [
        StateEstimates(0.5, 1.0, 0.3, 0.1, 900.0),
        StateEstimates(0.25, 0.5, 0.15, 0.05, 900 + np.log(2)),
    ]
    expected = {"evs": 0.5, "stds": 0.3 / 2**0.5, "log_norms": 900, "log_norm_stds": 0.1 / 2**0.5}
    found = pool_states(states, (0, 0))
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    vague = pool_states([each._replace(norm_stds=1.0) for each in states], (0, 0))
    assert np.isnan([vague["evs"], vague["log_norms"]]).all()
    assert vague["stds"] == vague["log_norm_stds"] == np.inf


def test_errors_of_one_model_add_up_by_weight():
    names = ("evs", "log_norms", "noise_stds", "log_norm_noise_stds")
    rows = [(1.0, np.log(3), 0.1, 0.2), (-1.0, 0.0, 0.3, 0.4), (np.nan, np.nan, np.inf, np.inf)]
    found = pool_systematic([dict(zip(names, row, strict=True)) for row in rows], 0.5, names[2])
    assert found["log_norm_noise_stds"] == pytest.approx(0.75 * 0.2 + 0.25 * 0.4)
    assert found["noise_stds"] == pytest.approx(0.75 * (0.1 + 0.1) + 0.25 * (0.3 + 0.6))
