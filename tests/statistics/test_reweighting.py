"""Reweighted bit strings: their error bar, and that it is the same however the shots are pooled."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_qpd_ite import ImaginaryTimeOptions
from qiskit_qpd_ite.coercion import coerce_pubs
from qiskit_qpd_ite.models.blank import blank_summary
from qiskit_qpd_ite.models.diagonal.reweighting import Reweighted
from qiskit_qpd_ite.models.diagonal.sums import weigh, with_parts
from qiskit_qpd_ite.models.diagonal.terms import DiagonalTerms
from qiskit_qpd_ite.statistics.states import StateEstimates

BETA = 0.6
HAMILTONIAN = SparsePauliOp(["IZZ", "ZZI", "ZIZ", "IIZ"], [0.5, -0.8, 0.3, 0.4])
OBSERVABLE = SparsePauliOp(["ZZI", "IIZ"], [1, -0.5])
BITS = np.arange(8)[:, None] >> np.arange(3) & 1
COUNTS = 1e6 * np.array([3, 1, 4, 1, 5, 9, 2, 6])
WEIGHTS = np.exp(-2 * BETA * HAMILTONIAN.to_matrix().diagonal().real)
#: The heavy strings and the light ones, whose units differ.
HALVES = np.split(np.argsort(-WEIGHTS), 2)
(PROBLEM,) = coerce_pubs(
    [(QuantumCircuit(3), HAMILTONIAN, BETA, OBSERVABLE)], None, 0.1, ImaginaryTimeOptions()
)
TERMS = DiagonalTerms.of(PROBLEM, {"fine": np.ones(3, dtype=bool)})


def summary(*groups):
    parts = [weigh(TERMS, 0, BITS[each], COUNTS[each], each) for each in groups]
    return with_parts(Reweighted.blank(PROBLEM, "same", TERMS), parts)


def with_plain(reweighted, other):
    """The other's shots come in a plain summary, with a unit of its own."""
    plain = blank_summary(PROBLEM, "same", 1, other.log_scale + other.log_units()[0])
    return reweighted + replace(plain, tally=other.tally)


POOLED = {
    "one round": lambda heavy, light: summary(heavy, light),
    "heavy first": lambda heavy, light: summary(heavy) + summary(light),
    "light first": lambda heavy, light: summary(light) + summary(heavy),
    "with a plain one": lambda heavy, light: with_plain(summary(heavy), summary(light)),
}


@pytest.mark.parametrize("how", POOLED)
def test_the_errors_are_those_of_importance_sampling(how):
    values, shots = OBSERVABLE.to_matrix().diagonal().real, COUNTS.sum()
    norm = COUNTS @ WEIGHTS / shots
    mean = COUNTS @ (WEIGHTS * values) / (shots * norm)
    error = np.sqrt(COUNTS @ (WEIGHTS * (values - mean)) ** 2) / (shots * norm)
    norm_error = np.sqrt(COUNTS @ (WEIGHTS - norm) ** 2) / (shots * norm)
    data = POOLED[how](*HALVES).data()
    assert (data["evs"], data["log_norms"]) == pytest.approx((mean, np.log(norm)))
    assert (data["stds"], data["log_norm_stds"]) == pytest.approx((error, norm_error), rel=1e-3)


def test_the_unnormalized_norm_has_its_unit():
    pooled = StateEstimates(*summary(*HALVES).unnormalized())
    assert pooled.norms * np.exp(pooled.log_scale) == pytest.approx(COUNTS @ WEIGHTS / COUNTS.sum())
