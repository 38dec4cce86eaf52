"""Distributions of settings, their design, and the strings that a draw covers."""

from itertools import product

import numpy as np
import pytest

from qiskit_qpd_ite.routes.shadow import coverage, design
from qiskit_qpd_ite.routes.shadow.distributions import BLANK, Mixture, Table, X, Y, Z
from qiskit_qpd_ite.routes.shadow.readout import ReadoutCorrection
from qiskit_qpd_ite.routes.shadow.records import Record

QUBITS = np.array([1, 4, 6])
STRINGS = np.array(list(product(range(4), repeat=3)), dtype=np.uint8)


def covers(axes, letters):
    return ((axes[:, None] == letters) | (letters == BLANK)).all(axis=2)


def random_distribution(kind, rng):
    if kind is Table:
        return Table.of(QUBITS, rng.uniform(0.05, 1, (3, 3, 3)))
    return Mixture(QUBITS, np.array([0.7, 0.3]), rng.dirichlet(np.ones(3), (2, 3)))


@pytest.mark.parametrize("kind", [Table, Mixture])
def test_draws_cover_each_string_with_its_stated_chance(kind, rng):
    distribution, count = random_distribution(kind, rng), 20_000
    chances = distribution.chances(STRINGS, np.arange(3))
    seen = covers(distribution.draw(count, rng), STRINGS).mean(axis=0)
    assert np.all(abs(seen - chances) <= 4.5 * np.sqrt(abs(chances - chances**2) / count) + 1e-9)


@pytest.mark.parametrize("kind", [Table, Mixture])
def test_chances_on_qubits_that_a_record_did_not_design_or_measure(kind, rng):
    distribution = random_distribution(kind, rng)
    record = Record(distribution, np.array([1, 2, 4, 6]), np.zeros((0, 4)), np.zeros((0, 1, 1)))
    letters = np.array([[BLANK, Y, BLANK], [X, Y, BLANK], [BLANK, Y, Z]], dtype=np.uint8)
    alone = distribution.chances(np.array([[BLANK, Y, BLANK]], dtype=np.uint8), np.arange(3))[0]
    assert record.chances(letters, np.array([2, 4, 5])) == pytest.approx([alone, alone / 3, 0])


@pytest.mark.parametrize("table_qubits", [12, 0], ids=["table", "mixture"])
def test_a_design_is_near_the_optimum_and_keeps_every_string_in_reach(table_qubits, monkeypatch):
    monkeypatch.setattr(design, "TABLE_QUBITS", table_qubits)
    # No setting covers two of these, so the best chances are in proportion to their sizes.
    letters, sizes = np.array([[X, X, X], [Y, Y, BLANK], [Z, BLANK, Z]]), np.array([1, 0.3, 0.1])
    distribution = design.design(QUBITS, letters.astype(np.uint8), sizes**2)
    cost = (sizes**2 / distribution.chances(letters, np.arange(3))).sum()
    assert sizes.sum() ** 2 <= cost < 1.08 * sizes.sum() ** 2
    assert distribution.chances(STRINGS, np.arange(3)).min() > 0.9 * design.UNIFORM_SHARE / 27


@pytest.mark.parametrize("table_qubits", [12, 0], ids=["table", "products"])
@pytest.mark.parametrize("inverted", [False, True])
def test_sums_on_strings_equal_those_of_a_plain_loop(table_qubits, inverted, monkeypatch, rng):
    monkeypatch.setattr(coverage, "TABLE_QUBITS", table_qubits)
    # Qubit 6 is not measured, and qubit 9 lies in a second byte.
    measured, asked = np.array([0, 1, 2, 3, 4, 5, 7, 8, 9]), np.array([1, 6, 9])
    axes, bits = rng.integers(3, size=(12, 9), dtype=np.uint8), rng.integers(2, size=(12, 5, 9))
    record = Record(None, measured, axes, np.packbits(bits, axis=2, bitorder="little"))
    values = np.array([1, -1]) * (
        rng.uniform(1, 1.3, (10, 3, 2)) if inverted else np.ones((10, 3, 2))
    )
    letters = STRINGS[:-1]
    readout = ReadoutCorrection(values, values[None][:0]) if inverted else None
    sums = coverage.StringIndex(asked, letters).sums(record.under(readout))
    expected = np.zeros(sums.shape)
    for draw, (string, own) in product(range(12), enumerate(letters)):
        on = [(1, 1, own[0]), (9, 8, own[2])]
        on = [each for each in on if each[2] != BLANK]
        if own[1] == BLANK and all(axes[draw, place] == axis for _, place, axis in on):
            factors = [values[qubit, axis, bits[draw, :, place]] for qubit, place, axis in on]
            expected[draw, string] = np.prod(factors, axis=0).sum()
    assert expected.any()
    assert sums.toarray() == pytest.approx(expected, abs=1e-5)
