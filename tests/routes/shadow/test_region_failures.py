"""Where regions fail, a run on shots warns or refuses, and its errors hold the true value."""

import re
from itertools import combinations

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_qpd_ite import ImaginaryTimeEstimator, ImaginaryTimeWarning

from ...lattices import chain, dicke, exact_values, ghz, grid, heisenberg_on, w_state
from ...models import assert_within_errors, ising, pauli, product_state
from ...molecules import molecule
from ...stand_ins import Recorder
from .chains import ChainBench
from .test_regions import run


def field(size, axis="Z"):
    return SparsePauliOp.from_sparse_list([(axis, [q], -1) for q in range(size)], size)


def assert_covered(data, expected):
    assert_within_errors(data.evs, data.stds, expected, data.truncation_errors, start=None)


def test_a_grid_at_a_beta_past_its_regions():
    hamiltonian, circuit = heisenberg_on(grid(4, 4), 16), product_state("0101101001011010")
    pub = circuit, hamiltonian, 0.25, hamiltonian / 16
    with pytest.warns(ImaginaryTimeWarning, match="larger than the precision 0.01"):
        data = run(pub, 0.01, 4).data
    expected = exact_values(*pub[:3], [pub[3]])[0, 0]
    assert 4 * data.stds < abs(data.evs - expected) < data.truncation_errors


def test_a_series_that_is_cut_short_names_the_size_that_does():
    circuit, hamiltonian = chain("neel", 12)
    pub = circuit, hamiltonian, 0.1, hamiltonian / 12
    with pytest.warns(ImaginaryTimeWarning, match="larger than the precision 0.02") as caught:
        short = run(pub, 0.02, 3).data
    expected = exact_values(*pub[:3], [pub[3]])[0, 0]
    assert_covered(short, expected)
    named = int(re.search(r"region_size=(\d+) should do", str(caught[0].message))[1])
    assert run(pub, 0.02, named).data.truncation_errors < 0.02


@pytest.mark.parametrize("axis", "XZ")
def test_a_ghz_state_in_a_field(axis):
    """Each step is small, as it adds one qubit of 30, but the evolution picks one branch."""
    circuit = ghz(30)
    if axis == "X":
        circuit.h(range(30))
    with pytest.warns(ImaginaryTimeWarning, match="long-range correlations.*No region size"):
        data = run((circuit, field(30, axis), 0.01, field(30, axis) / 30), 0.05, 4).data
    assert_covered(data, -np.tanh(0.6))
    assert abs(data.evs + np.tanh(0.6)) > 4 * data.stds


@pytest.mark.parametrize(("start", "turn"), [(ghz(13), 0.7), (w_state(13), 0), (dicke(13, 6), 1.2)])
def test_ghz_w_and_dicke_states_in_other_bases(start, turn, rng):
    circuit = start.copy()
    circuit.ry(turn, range(13))
    pub = circuit, ising(13, 0.6), 0.1, ising(13) / 13
    found = ChainBench(pub, 0.03, region_size=3).run(rng).estimates
    expected, slack = exact_values(*pub[:3], [pub[3]])[0, 0], found.systematic["truncation_errors"]
    assert found.warnings[0].facts["cause"] == "correlations"
    assert_within_errors(
        found.values[..., 0], found.stds[..., 0], expected, slack[..., 0], start=None
    )


def test_a_wide_w_state_whose_every_pair_is_only_weakly_correlated(rng):
    """In a field along X, its first order is what the regions lack."""
    bench = ChainBench(
        (w_state(100), field(100, "X"), 0.05, field(100, "X") / 100), 0.005, region_size=3
    )
    found = bench.run(rng).estimates
    cosh, sinh = np.cosh(0.1), np.sinh(0.1)
    # The norm is cosh^100 + 99 sinh² cosh^98, and the energy its logarithmic derivative.
    expected = -(98 * sinh / cosh + 200 * sinh * cosh / (cosh**2 + 99 * sinh**2)) / 100
    assert found.warnings[0].facts["cause"] == "correlations"
    miss, stated = abs(found.values - expected), found.systematic["truncation_errors"]
    assert 4 * found.stds[0, 0, 0] < miss[0, 0, 0] < stated[0, 0, 0]


def test_wiring_that_could_correlate_all_qubits_is_no_cause_to_warn():
    circuit, hamiltonian = chain("ising", 24)
    circuit.cx(range(23), range(1, 24))
    data = run((circuit, hamiltonian, 0.2, hamiltonian / 24), 0.01, 5).data
    assert data.truncation_errors < 0.002


def test_a_norm_that_the_shots_cannot_see_gives_no_value():
    circuit, hamiltonian = product_state("0" * 8), heisenberg_on(grid(1, 8), 8)
    with pytest.warns(ImaginaryTimeWarning, match="NaN"):
        data = run((circuit, hamiltonian, [0.01, 3], ising(8) / 8), 0.05, 3, max_shots=4000).data
    assert_within_errors(data.evs[0], data.stds[0], -7 / 8, start=None)
    assert np.isnan(data.evs[1])
    assert data.stds[1] == data.truncation_errors[1] == np.inf


@pytest.mark.parametrize(
    ("hamiltonian", "size", "message"),
    [
        (heisenberg_on(list(combinations(range(30), 2)), 30), 4, "no small regions.*limit"),
        (molecule("H4")[1], 4, "no small regions.*Use.*auto"),
        (heisenberg_on(grid(1, 40), 40), 12, "too many regions.*limit of 20,000,000"),
    ],
    ids=["all to all", "molecule", "strings"],
)
def test_refusals_come_before_any_shot(hamiltonian, size, message):
    sampler, width = Recorder(), hamiltonian.num_qubits
    with pytest.raises(ValueError, match=message):
        run((QuantumCircuit(width), hamiltonian, 0.1, pauli("Z", [0], width)), 0.1, size, sampler)
    assert not sampler.jobs


@pytest.mark.parametrize("route", [None, "shadow"])
def test_a_run_that_another_route_refuses_points_here(route):
    circuit, hamiltonian = chain("neel")
    estimator = ImaginaryTimeEstimator(options={"route": route})
    with pytest.raises(ValueError, match="expands over regions"):
        estimator.run([(circuit, hamiltonian, 0.1, hamiltonian / 100)], precision=0.005).result()
