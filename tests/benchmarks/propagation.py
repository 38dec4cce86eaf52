"""The scatter of derived values between seeds, over the error that ``propagate`` gives them."""

import warnings
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

from qiskit_qpd_ite import (
    ImaginaryTimeEstimator,
    ImaginaryTimeWarning,
    propagate,
    thermal_expectation,
)
from qiskit_qpd_ite.results import pub_result, summary_of

from ..models import ising
from ..stand_ins import ReseededAer

SEEDS, PRECISION = 200, 0.06
COUPLED = SparsePauliOp(["ZZ", "XI", "IX", "IZ"], [-0.8, -0.5, -0.4, -0.3])
DIAGONAL = SparsePauliOp(["ZZ", "ZI", "IZ"], [-0.8, 0.2, -0.3])
CHAIN = ising(4, 0.6)
BETAS = np.array([[0.1], [0.15]])


def derived(data):
    """The energy's change between two β, its variance, and a ratio."""
    energies, squares, correlations = data.evs.T
    return energies[1] - energies[0], squares[1] - energies[1] ** 2, correlations[1] / energies[1]


def observables(hamiltonian):
    """Of a longer chain, the energy of two spins: no region holds the whole one's square."""
    width = hamiltonian.num_qubits
    energy = hamiltonian if width == 2 else COUPLED.apply_layout([1, 2], width)
    return [energy, (energy @ energy).simplify(), SparsePauliOp("ZZ".rjust(width, "I"))]


def evolve(seed, primitive=None, hamiltonian=COUPLED, precision=PRECISION, **options):
    circuit = QuantumCircuit(hamiltonian.num_qubits)
    circuit.ry(0.5, range(circuit.num_qubits))
    circuit.ry(0.9, 0)
    if "resilience_level" in options:
        circuit.cz(0, 1)
    estimator = ImaginaryTimeEstimator(primitive, options={"seed": seed, **options})
    pub = circuit, hamiltonian, BETAS, observables(hamiltonian)
    return estimator.run([pub], precision=precision).result()[0]


def scatter_over_error(run, seeds):
    """For each derived value: the scatter, and the errors as propagated and as if independent."""
    found = []
    for seed in range(seeds):
        with warnings.catch_warnings(action="ignore", category=ImaginaryTimeWarning):
            result = run(seed)
            own = propagate(result, derived)
        evs, stds = result.data.evs, result.data.stds
        slopes = [1, 2 * evs[1, 0], evs[1, 2] / evs[1, 0] ** 2]
        others = [stds[0, 0], stds[1, 1], stds[1, 2] / evs[1, 0]]
        found.append([own.evs, own.stds, np.hypot(np.multiply(slopes, stds[1, 0]), others)])
    values, *errors = np.ma.masked_invalid(np.moveaxis(found, 1, 0))
    ratios = [values.std(axis=0, ddof=1) / np.sqrt((each**2).mean(axis=0)) for each in errors]
    return *(np.array(each) for each in ratios), int(np.ma.count_masked(values))


def study(run):
    ratios, naive, curved = scatter_over_error(run, SEEDS)
    return (
        "difference {:.2f}, variance {:.2f}, ratio {:.2f}; ".format(*ratios)
        + "if entries were independent {:.2f}, {:.2f}, {:.2f}; ".format(*naive)
        + f"{curved} of {3 * SEEDS} far from linear"
    )


def derived_on_sampler():
    """Scatter over propagated error, 200 seeds: randomized circuits"""
    return study(evolve)


def derived_by_reweighting():
    """The same, for a diagonal H"""
    return study(lambda seed: evolve(seed, hamiltonian=DIAGONAL, precision=0.03))


def derived_on_shadows():
    """The same, on the shadow route"""
    return study(lambda seed: evolve(seed, route="shadow"))


def derived_on_regions():
    """The same, by regions of 3 in a chain of 4"""
    return study(lambda seed: evolve(seed, None, CHAIN, region_size=3))


def mitigated(seed, level):
    noise, backend = NoiseModel(), ReseededAer(seed)
    noise.add_all_qubit_readout_error(ReadoutError([[0.97, 0.03], [0.08, 0.92]]))
    noise.add_all_qubit_quantum_error(depolarizing_error(0.02, 2), "cz")
    backend.set_options(noise_model=noise)
    return evolve(seed, backend, precision=0.07 * level, resilience_level=level)


def derived_at_level_1():
    """The same, under noise, with resilience_level=1"""
    return study(lambda seed: mitigated(seed, 1))


def derived_at_level_2():
    """The same, with resilience_level=2"""
    return study(lambda seed: mitigated(seed, 2))


def shot_estimator(seed):
    return BackendEstimatorV2(backend=ReseededAer(seed))


def derived_on_estimator():
    """The same, on an estimator that takes shots"""
    return study(lambda seed: evolve(seed, shot_estimator(seed)))


def derived_on_estimator_regions():
    """The same, by regions on that estimator"""
    return study(lambda seed: evolve(seed, shot_estimator(seed), CHAIN, region_size=3))


def derived_from_rounded_folds():
    """The same, from rounded folds on an exact estimator"""
    return study(lambda seed: evolve(seed, StatevectorEstimator(), max_terms=8))


def derived_from_pure_states():
    """The same, from 40 thermal pure states, drawn anew from the exact values of 200"""
    estimator = ImaginaryTimeEstimator(StatevectorEstimator(), options={"seed": 1})
    given = COUPLED, 8 * BETAS, observables(COUPLED)
    result = thermal_expectation(estimator, *given, method="tpq", num_states=200)
    summary = summary_of(result)

    def run(seed):
        states = list(np.random.default_rng(seed).choice(summary.states, 40))
        return pub_result(replace(summary, states=states), result.metadata)

    return study(run)


ROWS = [
    derived_on_sampler,
    derived_by_reweighting,
    derived_on_shadows,
    derived_on_regions,
    derived_at_level_1,
    derived_at_level_2,
    derived_on_estimator,
    derived_on_estimator_regions,
    derived_from_rounded_folds,
    derived_from_pure_states,
]
