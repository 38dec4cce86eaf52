"""From PUB to result: a run with a noise model gives the noiseless value."""

from functools import cache
from itertools import permutations

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime.fake_provider import FakeAlgiers, FakeManilaV2
from scipy.linalg import expm

from qiskit_qpd_ite import (
    DeviceNoise,
    ImaginaryTimeEstimator,
    ImaginaryTimeWarning,
    LinearMapPub,
    thermal_expectation,
)
from qiskit_qpd_ite.backends.orders import Order
from qiskit_qpd_ite.backends.runners import make_runner
from qiskit_qpd_ite.pub import MixedStatePub
from qiskit_qpd_ite.rounds.flight_orders import run_orders

from ..models import (
    after_kraus,
    assert_within_errors,
    dense,
    evolved,
    gibbs,
    heisenberg,
    ising,
    product_state,
    published,
)
from ..noisy_service import NoisyCloud
from ..routes.sampler.exact import enumerate_exactly, task_of
from .devices import KnownDevice, limiting_values, limits
from .drawn import drawn_model, true_matrices

ANTIFERROMAGNET = (product_state("01"), heisenberg(2, 1.0), 0.1, heisenberg(2, 1.0))


@cache
def known(size):
    device = KnownDevice(size)
    return device, DeviceNoise.from_backend(device.backend, range(size))


def corrected(backend, noise, **options):
    return ImaginaryTimeEstimator(backend, options={"noise": noise, "seed": 1, **options})


def bias_left(backend, noise, pub):
    task = task_of(corrected(backend, noise), pub)
    return limiting_values(task, true_matrices(backend, noise.qubits)).item() - evolved(*pub)[0]


def readout_bias(backend, qubits, pub):
    """A floor on the uncorrected bias of a Heisenberg energy, from the final readout alone.

    Misreading shrinks each bond's energy by the product of its qubits' contrasts.
    """
    errors = [backend.target["measure"][qubit,].error for qubit in qubits]
    circuit, hamiltonian, beta, _ = pub
    bonds = [hamiltonian[3 * i : 3 * i + 3] for i in range(len(qubits) - 1)]
    losses = 1 - (1 - 2 * np.array(errors[1:])) * (1 - 2 * np.array(errors[:-1]))
    return abs(losses @ [evolved(circuit, hamiltonian, beta, bond)[0] for bond in bonds])


@pytest.mark.parametrize(
    ("labels", "observable", "beta", "order", "options"),
    [
        (["XY", "IX"], "ZZ", 0.4, 0, {"trotter_steps": 1}),
        (["XY", "IX"], "IZ", 0.4, 0, {"trotter_steps": 1, "basis": "ebl"}),
        (["X", "Y"], "X", 0.5, 0, {"trotter_steps": 2}),
        (["Y"], "Z", 0.001, 3, {"basis": "ebl"}),
    ],
)
def test_every_circuit_and_outcome_sums_to_the_noiseless_value(
    labels, observable, beta, order, options
):
    device, noise = known(2)
    # No gate prepares |0…0⟩, so all of the noise is the library's to cancel.
    pub = (QuantumCircuit(len(observable)), SparsePauliOp(labels), beta, observable)
    value, log_norm = evolved(*pub)
    estimator = corrected(device.backend, noise, **options)
    found = enumerate_exactly(estimator, pub, order, device.distribution)
    assert found.evs.item() == pytest.approx(value, abs=1e-8)
    assert np.log(found.norms.item()) == pytest.approx(log_norm, abs=1e-8)
    plain = ImaginaryTimeEstimator(device.backend, options=options)
    placed = transpile(pub[0], device.backend, initial_layout=range(len(observable)))
    moved = [SparsePauliOp(each).apply_layout(placed.layout) for each in (pub[1], observable)]
    biased = enumerate_exactly(
        plain, (placed, moved[0], beta, moved[1]), order, device.distribution
    )
    assert abs(biased.evs.item() - value) > 0.01


@pytest.mark.parametrize("basis", ["signed", "ebl"])
def test_exact_evolution_of_a_chain_tends_to_the_noiseless_curve(basis):
    device, _ = known(3)
    noise = DeviceNoise.from_backend(device.backend, [2, 1, 0])
    circuit, hamiltonian, betas = product_state("+01"), heisenberg(3) + ising(3), [0.05, 0.2]
    observable = SparsePauliOp(["XYZ", "IZX", "YII"], [1.0, 0.5, -2.0]) + hamiltonian
    task = task_of(
        corrected(device.backend, noise, basis=basis), (circuit, hamiltonian, betas, observable)
    )
    assert len(task.schedule.events)
    expected = [evolved(circuit, hamiltonian, beta, observable) for beta in betas]
    found = limits(task, true_matrices(device.backend, range(3)))
    np.testing.assert_allclose(np.column_stack(found), expected, atol=1e-8)


def test_map_is_corrected():
    device, noise = known(2)
    kraus = expm(-0.3 * dense(SparsePauliOp(["XY", "IX"])))
    pub = LinearMapPub(QuantumCircuit(2), [(Operator(kraus), [1, 0])], "IZ")
    found = enumerate_exactly(corrected(device.backend, noise), pub, 0, device.distribution)
    expected, _ = after_kraus(pub.circuit, Operator(kraus).reverse_qargs().data, "IZ")
    assert found.evs.item() == pytest.approx(expected, abs=1e-8)


def test_sampled_run_is_corrected_at_under_twice_the_overhead():
    circuit, hamiltonian, betas, energies = published("antiferromagnet-2")
    pub, exact = (circuit, hamiltonian, 0.1, hamiltonian), energies[betas == 0.1]
    backend = NoisyCloud("manila").backend()
    estimator = corrected(backend, DeviceNoise.from_backend(backend, [0, 1]))
    result = estimator.run([pub], precision=0.025).result()[0]
    assert_within_errors(result.data.evs, result.data.stds, exact, start=-1)
    assert 4 * result.data.stds < readout_bias(backend, [0, 1], pub)
    assert result.data.noise_stds == 0
    noiseless = ImaginaryTimeEstimator(options={"seed": 1}).run([pub], precision=0.025).result()[0]
    assert 1 < result.metadata["overhead"] / noiseless.metadata["overhead"] < 2
    assert 1.1 < estimator.plan([pub])[0].noise_overhead < 4


@pytest.mark.parametrize("options", [{}, {"basis": "ebl"}])
def test_thermal_average_tends_to_the_noiseless_one(options):
    device, noise = known(3)
    hamiltonian = ising(3)
    pub = MixedStatePub(QuantumCircuit(3), hamiltonian, 0.15, hamiltonian)
    task = task_of(corrected(device.backend, noise, **options), pub)
    found = limiting_values(task, true_matrices(device.backend, range(3)))
    assert found.item() == pytest.approx(gibbs(hamiltonian, 0.3, hamiltonian)[0], abs=1e-8)


def test_sampled_thermal_average_is_corrected_under_decay():
    device, noise = known(2)
    estimator = corrected(device.backend, noise)
    result = thermal_expectation(estimator, "X", 1.0, "X", precision=0.02)
    assert_within_errors(result.data.evs, result.data.stds, -np.tanh(1.0), start=0)


@pytest.mark.parametrize(
    ("fake", "qubits"), [(FakeManilaV2, [0, 1]), (FakeAlgiers, [12, 13, 14, 16])]
)
@pytest.mark.slow
def test_both_kinds_of_model_cut_the_bias_fivefold(fake, qubits, rng):
    hamiltonian = heisenberg(len(qubits), 1.0)
    pub = (product_state("01" * (len(qubits) // 2)), hamiltonian, 0.1, hamiltonian)
    backend = fake()
    limit = readout_bias(backend, qubits, pub) / 5
    for noise in (DeviceNoise.from_backend(backend, qubits), drawn_model(backend, qubits, rng)):
        assert abs(bias_left(backend, noise, pub)) < limit


def test_other_kind_of_readout_leaves_a_bias_and_a_warning():
    fake = FakeManilaV2()
    for modelled, running in permutations([fake, AerSimulator.from_backend(fake)]):
        noise = DeviceNoise.from_backend(modelled, [0, 1])
        with pytest.warns(ImaginaryTimeWarning, match="does not describe .* final readout"):
            assert abs(bias_left(running, noise, ANTIFERROMAGNET)) > 1e-3


@pytest.mark.slow
def test_noise_stds_cover_the_spread_over_characterizations(rng):
    backend = known(2)[0].backend
    hamiltonian = SparsePauliOp(["X", "Z"], [1.0, 0.5])
    circuit, betas = QuantumCircuit(1), np.array([[0.05], [0.3]])
    pub = (circuit, hamiltonian, betas, [hamiltonian, "Z", "I"])
    models = [drawn_model(backend, [0], rng) for _ in range(16)]
    truth = true_matrices(backend, [0])
    found = [limits(task_of(corrected(backend, each), pub), truth) for each in models]
    spreads = np.std([np.column_stack(each) for each in found], axis=0, ddof=1)
    data = corrected(backend, models[0]).run([pub], precision=0.2).result()[0].data
    told = data.noise_stds
    assert told.shape == (2, 3)
    assert not told[:, 2].any()
    # Sixteen models know a spread to 18%; it is never told below that, nor uselessly far above.
    ratios = np.column_stack([told[:, :2], data.log_norm_noise_stds[:, 0]]) / spreads[:, [0, 1, 3]]
    assert (ratios > 1 - 3 * 0.18).all()
    assert (ratios < 6).all()

    finer = drawn_model(backend, [0], rng, shots=16_000)
    result = corrected(backend, finer).run([pub], precision=0.2).result()[0]
    # A quarter, but for the further errors that more shots bring to light.
    assert (result.data.noise_stds <= told / 2).all()


@pytest.mark.parametrize("wrap", [lambda backend: backend, AerSampler.from_backend])
def test_aer_gets_its_density_matrix_circuits_first(wrap):
    # After the circuit that measures twice, Aer would read 0 in every shot of the other.
    circuits = []
    for name, repeats in (("twice", 2), ("once", 1)):
        circuits.append(QuantumCircuit(QuantumRegister(1), ClassicalRegister(1, name), name=name))
        for _ in range(repeats):
            circuits[-1].sx(0)
            circuits[-1].measure(0, 0)
    runner = make_runner(wrap(known(2)[0].backend), None)
    ((_, answer),) = run_orders(runner, [Order(circuits, 1000, 1, 1)], kind="test", problem="")
    assert sorted(answer.counts) == pytest.approx([500, 500], abs=150)


def test_term_that_cannot_be_corrected_stops_the_run():
    device, noise = known(3)
    with pytest.raises(ValueError, match=r"term XYZ on qubits \[0, 1, 2\].*too wide"):
        corrected(device.backend, noise).run([(QuantumCircuit(3), "XYZ", 0.1, "ZII")])
    partial = DeviceNoise.from_backend(device.backend, [0, 1])
    placed = transpile(QuantumCircuit(3), device.backend, initial_layout=[0, 1, 2])
    with pytest.raises(ValueError, match=r"term XX on qubits \[1, 2\].*not characterized"):
        corrected(device.backend, partial).run([(placed, "XXI", 0.1, "IIZ")])


def test_model_is_refused_on_the_noiseless_default():
    with pytest.raises(ValueError, match="another device"):
        corrected(None, known(2)[1]).run([ANTIFERROMAGNET])
