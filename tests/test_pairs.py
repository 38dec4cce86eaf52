"""Operators as lists of (label, coefficient) pairs."""

import pytest
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp

from qiskit_qpd_ite import ImaginaryTimeEstimator

from .models import evolved, product_state

PAIRS = [("ZZ", -1), ("XI", 0.5), ("ZZ", 0.25), ("II", 2.0)]
OPERATOR, START = SparsePauliOp.from_list(PAIRS), product_state("+0")
VALUE = evolved(START, OPERATOR, 0.4, OPERATOR)[0]


def values(hamiltonian, observables):
    estimator = ImaginaryTimeEstimator(StatevectorEstimator())
    return estimator.run([(START, hamiltonian, 0.4, observables)]).result()[0].data.evs


@pytest.mark.parametrize("pairs", [PAIRS, OPERATOR.to_list(), [list(each) for each in PAIRS]])
def test_pairs_are_one_operator(pairs):
    found = values(pairs, pairs)
    assert found.shape == ()
    assert found == pytest.approx(VALUE)


def test_lists_of_pairs_and_of_labels_are_arrays():
    assert values(PAIRS, [PAIRS, [("II", 3)]]) == pytest.approx([VALUE, 3])
    assert values(PAIRS, [("ZZ", "XI"), ("IZ", "II")]).shape == (2, 2)


def test_a_list_of_labels_is_no_hamiltonian():
    with pytest.raises(TypeError, match=r"list of \(label, coefficient\) pairs"):
        values(["ZZ", "XI"], "ZZ")
