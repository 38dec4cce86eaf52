"""Exact folds by symmetry blocks, their rounding, and the check for a swamping sector."""

import numpy as np
import pytest
from qiskit.quantum_info import PauliList, SparsePauliOp
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

from qiskit_qpd_ite.evolution.bits import unpack
from qiskit_qpd_ite.evolution.process import Evolution
from qiskit_qpd_ite.folding import spectrum
from qiskit_qpd_ite.folding.cache import FoldCache
from qiskit_qpd_ite.folding.exact import folds_exactly
from qiskit_qpd_ite.folding.joint import JointRounding

from ..models import dense, heisenberg, ising, pauli, random_operator


def evolution(hamiltonian, betas, offset=0.0):
    return Evolution(hamiltonian, offset, np.array(betas, dtype=float))


def identity(size):
    return SparsePauliOp("I" * size)


def as_operator(terms, column, width):
    x, z = (unpack(part, width) for part in terms.strings)
    return SparsePauliOp(PauliList.from_symplectic(z, x), terms.coefficients[:, column])


def number(size):
    terms = [("Z", [qubit], -0.5) for qubit in range(size)]
    return SparsePauliOp.from_sparse_list([*terms, ("", [], size / 2)], size)


def hopping(size, field):
    """Conserves the number of ones; a negative field favours few of them."""
    bonds = [(axis * 2, [i, i + 1], 1.0) for i in range(size - 1) for axis in "XY"]
    fields = [("Z", [qubit], field) for qubit in range(size)]
    return SparsePauliOp.from_sparse_list(bonds + fields, size)


MODELS = {
    "complex": lambda rng: random_operator(4, 7, rng),
    "many sectors": lambda rng: heisenberg(8),
    "turned": lambda rng: ising(8, 0.7) + pauli("YZ", [0, 5], 8),
    "diagonal": lambda rng: pauli("ZZ", [0, 7], 8) + 0.3 * pauli("Z", [2], 8),
    "no terms": lambda rng: identity(2)[:0],
}


@pytest.mark.parametrize("name", MODELS)
def test_folds_equal_scipys_matrices(rng, name):
    hamiltonian, betas, cache = MODELS[name](rng), [0, 0.2, 1.5], FoldCache()
    size = hamiltonian.num_qubits
    matrix = (dense(hamiltonian) if len(hamiltonian) else 0) + 0.4 * np.eye(2**size)
    kernels = [expm(-beta * matrix) for beta in betas]
    for observable in (-2 * identity(size), 3 * random_operator(size, 4, rng)):
        folded = cache.exact(evolution(hamiltonian, betas, 0.4), observable)
        for column, kernel in enumerate(kernels):
            expected = kernel @ dense(observable) @ kernel
            found = dense(as_operator(folded.terms, column, size))
            found *= np.exp(folded.log_scale[column])
            assert np.abs(found - expected).max() < 1e-10 * np.abs(expected).max()


def test_a_hidden_symmetry_is_found():
    found = spectrum.Spectrum.of(ising(8), tuple(range(8)))
    assert found.turned
    assert [len(block) for block in found.blocks] == [128, 128]


def test_twelve_qubits_of_a_wide_circuit(rng):
    qubits = [3, 63, 64, 129, *range(70, 78)]
    small = hopping(6, 0.3).tensor(identity(6)) + identity(6).tensor(heisenberg(6))
    observable = pauli("XX", [5, 6], 12)
    wide = evolution(small.apply_layout(qubits, 130), [0.3])
    folded = FoldCache().exact(wide, observable.apply_layout(qubits, 130))
    x, z = (unpack(part, 130) for part in folded.terms.strings)
    assert not np.delete(x | z, qubits, axis=1).any()
    # One entry of KAK, from the strings that join two basis states.
    row, column = 0b010101_101010, 0b100110_011010
    x, z = (part[:, qubits] @ (1 << np.arange(12)) for part in (x, z))
    phases = 1j ** np.bitwise_count(x & z) * (-1.0) ** np.bitwise_count(z & (column ^ 0b11 << 5))
    joining = x == row ^ column ^ 0b11 << 5
    found = (folded.terms.coefficients[:, 0] * phases)[joining].sum() * np.exp(folded.log_scale[0])
    states = np.zeros((4096, 2))
    states[[row, column ^ 0b11 << 5], [0, 1]] = 1
    left, right = expm_multiply(-0.3 * small.to_matrix(sparse=True, force_serial=True), states).T
    expected = left.conj() @ observable.to_matrix(sparse=True, force_serial=True) @ right
    assert abs(expected) > 1e-3
    assert found == pytest.approx(expected, abs=1e-10)


def test_a_huge_beta_does_not_overflow():
    hamiltonian = heisenberg(4, 1.0)
    energies, vectors = np.linalg.eigh(dense(hamiltonian))
    folded = FoldCache().exact(evolution(hamiltonian, [1e5], 1000.0), identity(4))
    peak = 1 / 16  # The identity's share of a projector on one state.
    assert folded.log_scale[0] == pytest.approx(np.log(peak) - 2e5 * (energies[0] + 1000), abs=1e-6)
    projector = np.outer(vectors[:, 0], vectors[:, 0].conj())
    assert np.allclose(peak * dense(as_operator(folded.terms, 0, 4)), projector, atol=1e-10)


def test_one_diagonalization_serves_every_beta_and_observable(monkeypatch):
    calls, eigh, cache = [], spectrum.eigh, FoldCache()
    monkeypatch.setattr(spectrum, "eigh", lambda *a, **k: calls.append(1) or eigh(*a, **k))
    for betas in ([0.1, 0.2], [3.0]):
        for observable in (identity(4), pauli("XY", [0, 2], 4)):
            cache.exact(evolution(heisenberg(4), betas), observable)
    assert len(calls) == 5  # One for each number of ones.


def test_where_exact_folds_apply():
    chain = heisenberg(12).apply_layout(list(range(12)), 20)
    assert folds_exactly(evolution(chain, [5]), [pauli("ZZ", [0, 11], 20)])
    assert not folds_exactly(evolution(chain, [5]), [pauli("Z", [12], 20)])
    assert not folds_exactly(Evolution(chain, 0.0, np.ones(1), trotter_steps=2), [])
    # Round-off in the energies would lose a term of 1e-20, which counts at this beta.
    assert not folds_exactly(evolution(SparsePauliOp(["ZI", "IZ"], [1, 1e-20]), [1e20]), [])


def test_the_cost_bounds_the_terms():
    cache, process = FoldCache(), evolution(heisenberg(6), [1.0])
    observables = [pauli("X", [2], 6), heisenberg(6)]
    terms = sum(len(cache.exact(process, each).terms) for each in (*observables, identity(6)))
    assert terms <= cache.exact_cost(process, observables).terms <= 3 * terms


@pytest.mark.parametrize("sure_share", [0, 0.75])
def test_joint_rounding_keeps_the_cap_and_the_mean(rng, sure_share):
    process, cache = evolution(ising(3), [0.2, 0.5]), FoldCache()
    folds = [cache.exact(process, each) for each in (pauli("ZY", [0, 1], 3), identity(3))]
    rounding, trials = JointRounding(folds), 1500
    assert len(rounding) > 24
    places = [{(x, z): i for i, (x, z) in enumerate(np.hstack(f.terms.strings))} for f in folds]
    samples = [np.zeros((trials, *each.terms.coefficients.shape)) for each in folds]
    for trial in range(trials):
        drawn = rounding.draw(12, rng, sure_share=sure_share)
        for rounded, place, table in zip(drawn, places, samples, strict=True):
            assert len(rounded.terms) <= 12
            rows = [place[x, z] for x, z in np.hstack(rounded.terms.strings)]
            table[trial, rows] = rounded.terms.coefficients
            assert np.all(
                table[: trial + 1, rows[: rounded.sure]] == table[0, rows[: rounded.sure]]
            )
    for fold, table in zip(folds, samples, strict=True):
        exact = fold.terms.coefficients
        errors = np.sqrt(np.abs(exact) * drawn[0].granularity / trials)
        assert np.all(np.abs(table.mean(axis=0) - exact) <= 4 * errors + 1e-12)
