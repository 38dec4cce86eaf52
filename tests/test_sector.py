"""The option ``sector``, through the public interface."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import DensityMatrix, Operator, SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error
from qiskit_algorithms import VQE
from qiskit_algorithms.optimizers import L_BFGS_B

from qiskit_qpd_ite import (
    ImaginaryTimeEstimator,
    ImaginaryTimeWarning,
    LinearMapPub,
    merge_results,
    thermal_expectation,
)
from qiskit_qpd_ite.algorithms import ImaginaryTimeGradient

from .models import (
    assert_within_errors,
    evolved,
    gibbs,
    heisenberg,
    ising,
    pauli,
    product_state,
    random_state,
)
from .molecules import CHEMICAL_ACCURACY
from .routes.estimator.estimators import Counting
from .sectors import MAPPINGS, h4_anion, levels, number, projected, spin_squared, total
from .stand_ins import Recorder

CHAIN, ODD = ising(3), [("XXX", -1)]
START = random_state(3, np.random.default_rng(4))
PUB = (START, CHAIN, 0.3, CHAIN)
#: Each takes a seed.
PRIMITIVES = {
    "sampler": lambda seed: Recorder(seed=seed),
    "estimator": Counting,
    "exact": lambda seed: StatevectorEstimator(),
}


def estimator(sector, kind="exact", seed=1, **options):
    route = "shadow" if kind == "sampler" else None
    options = {"sector": sector, "seed": seed, "route": route, **options}
    return ImaginaryTimeEstimator(PRIMITIVES[kind](seed), options=options)


def run(pub, sector, kind="exact", precision=0.06, **options):
    return estimator(sector, kind, **options).run([pub], precision=precision).result()[0]


def assert_projected(data, pub, sector):
    (value, log_norm), plain = projected(*pub, sector), evolved(*pub)
    assert_within_errors(data.evs, data.stds, value, 1e-9, start=plain[0])
    assert_within_errors(data.log_norms, data.log_norm_stds, log_norm, 1e-9, start=plain[1])


SPINS = heisenberg(4, 1.0)
TWISTED = SPINS + pauli("XY", [0, 2], 4) - pauli("YX", [0, 2], 4)
SECTORS = {
    "number": (TWISTED, [(number(4), 1)]),
    "parity": (ising(4), [("XXXX", -1)]),
    "spin": (SPINS, [(spin_squared(4), 2)]),
    "spin and its projection": (SPINS, [(spin_squared(4), 2), (total("Z", 4), -1)]),
    "complex": (SPINS, [(total("Y", 4), 1)]),
    "two that do not commute": (SPINS, [(total("Z", 4), 0), ("XXXX", -1)]),
    "two that share only singlets": (SPINS, [(total("Z", 4), 0), (total("X", 4), 0)]),
    "diagonal H": (SparsePauliOp(["IIZZ", "ZZII", "IZII"], [1, -0.6, 0.3]), [(number(4), 2)]),
    "beyond H's qubits": (SparsePauliOp(["IIXX", "IIZI"]), [({"ZZZZ": 1e-9}, 1e-9)]),
    "no H": (SparsePauliOp("IIII"), [("0III", 1)]),
}


@pytest.mark.parametrize("name", SECTORS)
def test_values_and_norms_agree_with_scipy(name, rng):
    (hamiltonian, sector), start = SECTORS[name], random_state(4, rng)
    betas, observables = [0, 0.4, 30], [hamiltonian, "IIZZ", "IIIX", "ZIII"]
    data = run((start, hamiltonian, np.c_[betas], observables), sector, precision=0).data
    dense_sector = {"beyond H's qubits": [("ZZZZ", 1)], "no H": [("ZIII", 1)]}.get(name, sector)
    exact = np.array(
        [[projected(start, hamiltonian, b, o, dense_sector) for o in observables] for b in betas]
    )
    assert data.evs == pytest.approx(exact[..., 0], abs=1e-9)
    assert data.log_norms == pytest.approx(exact[..., 1], abs=1e-9)
    assert data.log_norms[0, 0] < -0.05


def test_a_sector_far_above_the_ground_state_does_not_underflow():
    hamiltonian, sector = SPINS + 500 * number(4), [(number(4), 2)]
    data = run((product_state("0101"), hamiltonian, 20, SPINS), sector, precision=0).data
    assert data.evs == pytest.approx(levels(SPINS, sector)[0])


@pytest.mark.parametrize("mapping", MAPPINGS)
def test_the_h4_anion_reaches_its_ground_energy(mapping):
    start, hamiltonian, particles = h4_anion(mapping)
    sector = [(particles, 5)]
    data = run((start, hamiltonian, 8, hamiltonian), sector, precision=0).data
    ground = levels(h4_anion("Jordan-Wigner")[1], [(number(8), 5)])[0]
    assert abs(data.evs - ground) < CHEMICAL_ACCURACY / 10
    assert abs(evolved(start, hamiltonian, 0, hamiltonian)[0] - ground) > 10 * CHEMICAL_ACCURACY


@pytest.mark.parametrize("kind", ["sampler", "estimator"])
def test_shots_give_the_projected_value_at_each_parameter_value(kind):
    circuit = START.copy()
    circuit.rz(Parameter("a"), 1)
    result = run((circuit, *PUB[1:], [[0.0], [0.5]]), ODD, kind)
    exact, plain = (
        np.array([find(circuit.assign_parameters([a]), *PUB[1:], *more) for a in (0, 0.5)])
        for find, more in ((projected, [ODD]), (evolved, []))
    )
    data = result.data
    assert_within_errors(data.evs, data.stds, exact[:, 0], start=plain[:, 0])
    assert_within_errors(data.log_norms, data.log_norm_stds, exact[:, 1], start=plain[:, 1])
    assert result.metadata["converged"]


def test_a_diagonal_problem_is_projected_and_not_only_reweighted():
    hamiltonian, sector = SECTORS["diagonal H"]
    pub = (product_state("++++"), hamiltonian, 0.4, SparsePauliOp("ZZZZ"))
    assert_projected(run(pub, sector, "sampler").data, pub, sector)


def test_what_noise_moves_out_of_the_sector_is_dropped():
    flips = NoiseModel()
    flips.add_all_qubit_quantum_error(pauli_error([("IX", 0.3), ("II", 0.7)]), "cx")
    bell, hamiltonian = product_state("0+"), SparsePauliOp(["XX", "ZI", "ZZ"])
    bell.cx(0, 1)
    pub, values = (bell, hamiltonian, 0.2, hamiltonian), {}
    for name, sector in {"plain": None, "even": [("ZZ", 1)]}.items():
        options = {"route": "shadow", "seed": 1, "sector": sector, "resilience_level": 0}
        noisy = ImaginaryTimeEstimator(AerSimulator(noise_model=flips), options=options)
        values[name] = noisy.run([pub], precision=0.07).result()[0].data
    even, exact = values["even"], evolved(*pub)[0]
    assert_within_errors(even.evs, even.stds, exact, start=values["plain"].evs)


@pytest.mark.parametrize("kind", PRIMITIVES)
def test_thermal_averages_are_canonical(kind):
    sector, mixed = [(number(4), 1)], DensityMatrix(np.eye(16) / 16)
    result = thermal_expectation(estimator(sector, kind), SPINS, 0.8, SPINS)
    assert result.data.evs == pytest.approx(projected(mixed, SPINS, 0.4, SPINS, sector)[0])
    assert np.exp(result.data.log_partition) == pytest.approx(
        np.exp(-0.8 * levels(SPINS, sector)).sum()
    )
    assert result.metadata["shots"] == 0


def test_random_states_pool_to_the_canonical_average():
    sector, mixed = [(number(4), 1)], DensityMatrix(np.eye(16) / 16)
    with pytest.warns(ImaginaryTimeWarning):
        result = thermal_expectation(
            estimator(sector), SPINS, 0.8, SPINS, method="tpq", num_states=60
        )
    # The states with no weight there count too, as zeros.
    data = result.data
    assert np.isnan(data.state_evs).any()
    exact = projected(mixed, SPINS, 0.4, SPINS, sector)[0]
    assert_within_errors(data.evs, data.stds, exact, start=gibbs(SPINS, 0.8, SPINS)[0])


def test_vqe_and_its_gradient_stay_in_the_sector():
    ansatz = QuantumCircuit(2)
    for qubit in range(2):
        ansatz.ry(Parameter(f"a{qubit}"), qubit)
    hamiltonian = SparsePauliOp(["ZZ", "XI", "IX"], [-1, -1, -0.3])
    sector = [("XX", -1)]
    bound = ImaginaryTimeEstimator(
        StatevectorEstimator(), hamiltonian=hamiltonian, beta=0.1, options={"sector": sector}
    )
    vqe = VQE(bound, ansatz, L_BFGS_B(), gradient=ImaginaryTimeGradient(bound))
    vqe.initial_point = [0.3, 1.0]
    found = vqe.compute_minimum_eigenvalue(hamiltonian).eigenvalue
    assert found == pytest.approx(levels(hamiltonian, sector)[0], abs=1e-5)


@pytest.mark.parametrize("laid_out", [False, True])
def test_the_operator_follows_a_layout(laid_out):
    line = CouplingMap.from_line(6)
    circuit = transpile(START, coupling_map=line, initial_layout=[5, 0, 3], seed_transpiler=1)
    hamiltonian, parity = (SparsePauliOp(o).apply_layout(circuit.layout) for o in (CHAIN, "XXX"))
    pub, sector = (circuit, hamiltonian, 0.3, hamiltonian), [(parity, -1)] if laid_out else ODD
    assert_projected(run(pub, sector).data, PUB, ODD)


def test_the_sector_moves_with_a_circuit_that_the_library_places():
    backend = GenericBackendV2(5, coupling_map=[[0, 1], [1, 0], [2, 3], [3, 2], [3, 4], [4, 3]])
    exact = ImaginaryTimeEstimator(StatevectorEstimator(), backend=backend, options={"sector": ODD})
    assert_projected(exact.run([PUB]).result()[0].data, PUB, ODD)


@pytest.mark.parametrize("kind", ["sampler", "exact"])
@pytest.mark.parametrize("other", [None, [("XXX", 1)]])
def test_results_of_different_sectors_do_not_merge(kind, other):
    with pytest.raises(ValueError, match="different problems"):
        merge_results([run(PUB, ODD, kind, 0.3), run(PUB, other, kind, 0.3, seed=2)])


def test_a_checkpoints_shots_serve_another_sector_only_on_a_sampler(tmp_path):
    bits, sums = ({"checkpoint": tmp_path / name, "precision": 0.1} for name in "ab")
    first = run(PUB, None, "sampler", **bits)
    second = run(PUB, ODD, "sampler", **bits)
    assert second.metadata["reused_shots"] == first.metadata["shots"]
    assert_projected(second.data, PUB, ODD)
    run(PUB, ODD, "exact", **sums)
    with pytest.raises(ValueError, match="another problem"):
        run(PUB, None, "exact", **sums)


@pytest.mark.parametrize("kind", PRIMITIVES)
def test_a_start_outside_the_sector_gives_nan_and_the_reason(kind):
    circuit = product_state("+++")
    circuit.rz(Parameter("a"), 0)
    with pytest.warns(ImaginaryTimeWarning) as caught:
        result = run((circuit, *PUB[1:], [[0], [np.pi]]), ODD, kind, 0.1, max_shots=20_000)
    assert any("no weight in the sector" in str(each.message) for each in caught)
    assert np.isnan(result.data.evs).tolist() == np.isinf(result.data.stds).tolist() == [1, 0]
    assert not result.metadata["converged"]


def test_a_swamped_fold_is_told_of_the_option():
    pub = (product_state("0101"), SPINS + 8 * number(4), 2, SPINS)
    with pytest.warns(ImaginaryTimeWarning, match="option sector"):
        run(pub, None, precision=0)


WIDE = (QuantumCircuit(13), ising(13), 0.1, ising(13))
REFUSED = {
    r"sector\[1\] does not commute": (PUB, [*ODD, ("ZZZ", 1)], {}),
    "does not commute": ((START, CHAIN + 1e-5 * pauli("Z", [0], 3), 1, CHAIN), ODD, {}),
    r"1.4 is not an eigenvalue .* nearest are 0, 1, 2\.": (
        (START, heisenberg(3), 1, CHAIN),
        [(number(3), 1.4)],
        {},
    ),
    "0 is not an eigenvalue": (PUB, [("XXX", 0)], {}),
    "2 is not an eigenvalue": (PUB, [("III", 2)], {}),
    "empty": ((START, heisenberg(3), 1, CHAIN), [*ODD, ("ZZZ", 1)], {}),
    "not Hermitian": (PUB, [({"XXX": 1j}, 1)], {}),
    "width of 2": (PUB, [("XX", 1)], {}),
    "limit of 12": (WIDE, [("X" * 13, 1)], {}),
    "LinearMapPub": (LinearMapPub(START, [(Operator.from_label("X"), [0])], CHAIN), ODD, {}),
    "trotter_steps": (PUB, ODD, {"trotter_steps": 2}),
    "regions cannot project": (PUB, ODD, {"region_size": 2}),
    'circuits cannot project.*"shadow"': (PUB, ODD, {"route": None}),
    "list of pairs": (PUB, ("XXX", -1), {}),
    "real eigenvalue": (PUB, [("XXX", np.nan)], {}),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_work_is_refused_before_any_shot(cause):
    (pub, sector, options), sampler = REFUSED[cause], Recorder()
    options = {"route": "shadow", "sector": sector, **options}
    with pytest.raises(ValueError, match=cause):
        ImaginaryTimeEstimator(sampler, options=options).run([pub])
    assert not sampler.jobs
