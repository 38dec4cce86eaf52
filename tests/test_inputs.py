"""What each kind of input gets, on both routes."""

import threading

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit, Parameter
from qiskit.circuit.library import PauliEvolutionGate, RYGate
from qiskit.primitives import EstimatorPub, StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import DensityMatrix, Operator, Pauli, SparseObservable, SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke

from qiskit_qpd_ite import ImaginaryTimeEstimator, ImaginaryTimePub, LinearMapPub

from .models import assert_within_errors, evolved, heisenberg, ising, product_state, random_state
from .stand_ins import Recorder, Spy

STATE = random_state(2, np.random.default_rng(3))
CLEAN = SparsePauliOp(["XY", "IZ"], [0.5, -1])


@pytest.fixture(params=["sampler", "estimator"])
def run(request):
    def run(*pub, precision=0.04):
        primitive = None if request.param == "sampler" else StatevectorEstimator()
        estimator = ImaginaryTimeEstimator(primitive, options={"seed": 7})
        return estimator.run([pub], precision=precision).result()[0].data

    return run


def check(data, state, hamiltonian, beta, observable):
    value, log_norm = evolved(state, hamiltonian, beta, observable)
    start = evolved(state, hamiltonian, 0, observable)[0]
    assert_within_errors(data.evs, data.stds, value, slack=1e-9, start=start)
    assert_within_errors(data.log_norms, data.log_norm_stds, log_norm, slack=1e-9, start=None)


@pytest.mark.parametrize(
    ("form", "clean"),
    [
        (SparseObservable.from_sparse_pauli_op(CLEAN), CLEAN),
        ({"XY": 0.5, Pauli("IZ"): -1}, CLEAN),
        (Pauli("-XY"), SparsePauliOp("XY", -1)),
        ("XY", SparsePauliOp("XY")),
        (SparseObservable("X0") * 3, SparsePauliOp(["XI", "XZ"], [1.5, 1.5])),
        ({"r1": 4}, SparsePauliOp(["II", "IZ", "YI", "YZ"], [1, -1, 1, -1])),
        (
            SparsePauliOp(
                ["XY", "IZ", "ZZ", "XY", "ZZ"], [0.25 + 1j, -1 + 1e-12j, 3, 0.25 - 1j, -3]
            ),
            CLEAN,
        ),
    ],
)
def test_every_form_of_an_operator(run, form, clean):
    check(run(STATE, form, 0.3, form, precision=0.06), STATE, clean, 0.3, clean)


def test_tiny_terms_count_at_large_beta(run):
    hamiltonian = SparsePauliOp(["IZ", "XI"], [-1, 1e-10])
    data = run(product_state("00"), hamiltonian, 4e9, "XI")
    assert_within_errors(data.evs, data.stds, -np.tanh(0.8), slack=1e-9, start=0)


def test_tiny_observables_are_kept(run):
    data = run(STATE, CLEAN, 0.3, SparsePauliOp("IZ", 1e-10 + 1e-12j), precision=4e-12)
    start, expected = (evolved(STATE, CLEAN, beta, "IZ")[0] for beta in (0, 0.3))
    assert_within_errors(1e10 * data.evs, 1e10 * data.stds, expected, start=start)


@pytest.mark.parametrize(
    ("hamiltonian", "beta", "log_norm"),
    [(SparsePauliOp("XX", 0), 2, 0), (SparsePauliOp("II", -3), 500, 3000), (CLEAN, 0, 0)],
)
def test_evolutions_that_do_nothing(run, hamiltonian, beta, log_norm):
    data = run(STATE, hamiltonian, beta, "ZX")
    assert_within_errors(data.evs, data.stds, evolved(STATE, "II", 0, "ZX")[0], start=None)
    assert data.log_norms == pytest.approx(log_norm, abs=1e-12)
    assert data.log_norm_stds == 0


def test_a_large_offset_only_moves_the_log_norm(run):
    plain, shifted = (
        run(STATE, CLEAN + SparsePauliOp("II", c), 1.0, "IZ", precision=0.1) for c in (0, 1000)
    )
    assert shifted.evs == pytest.approx(plain.evs)
    assert shifted.log_norms == pytest.approx(plain.log_norms - 2000)


def test_a_very_large_beta_on_a_small_block(run):
    data = run(product_state("0+"), heisenberg(2), 1e4, "ZZ", precision=0.06)
    assert_within_errors(data.evs, data.stds, 1 / 3, slack=1e-9, start=0)


def test_constant_observables_are_exact(run):
    data = run(STATE, CLEAN, 0.3, ["II", SparsePauliOp("XX", 0), SparseObservable.zero(2)])
    assert data.evs.tolist() == [1, 0, 0]
    assert data.stds.tolist() == [0, 0, 0]
    assert data.log_norm_stds.max() <= 0.04
    log_norm = evolved(STATE, CLEAN, 0.3, "II")[1]
    assert_within_errors(data.log_norms, data.log_norm_stds, log_norm, start=0)


@pytest.mark.parametrize("label", ["-XX", "iXX"])
def test_a_term_that_was_edited_in_place_keeps_its_sign(run, label):
    edited = SparsePauliOp(["XX", "ZI"], [0.7 * (1j if "i" in label else 1), 0.4])
    edited.paulis[0] = label
    clean = SparsePauliOp(["XX", "ZI"], [-0.7, 0.4])
    assert np.allclose(edited.to_matrix(), clean.to_matrix())
    # One at a time, since the energy from |00⟩ is the same for either sign.
    for hamiltonian, observable in ((edited, clean), (clean, edited)):
        data = run(QuantumCircuit(2), hamiltonian, 0.3, observable)
        check(data, QuantumCircuit(2), clean, 0.3, clean)


def test_edits_after_a_call_do_not_reach_its_run():
    edited = threading.Event()
    sampler = Recorder(script=lambda job: edited.wait(60) and None)
    gate = RYGate(Parameter("t")).control(1, ctrl_state=0, annotated=True)
    circuit = QuantumCircuit(2, metadata={"notes": ["first"]})
    circuit.append(gate, [0, 1], copy=False)
    state = circuit.assign_parameters([1.0])
    hamiltonian, observable, beta, values = CLEAN.copy(), CLEAN.copy(), np.array(0.3), np.ones(1)
    estimator = ImaginaryTimeEstimator(sampler, options={"seed": 1})
    job = estimator.run([(circuit, hamiltonian, beta, observable, values)], precision=0.02)
    circuit.x([0, 1])
    circuit.metadata["notes"].append("second")
    for array in (hamiltonian.coeffs, observable.coeffs, beta, values):
        array *= 3
    edited.set()
    result = job.result()[0]
    assert result.metadata["rounds"] > 1
    assert result.metadata["circuit_metadata"] == {"notes": ["first"]}
    check(result.data, state, CLEAN, 0.3, CLEAN)


@pytest.mark.parametrize(
    ("primitive", "options"),
    [
        (None, {}),
        (None, {"route": "shadow"}),
        (None, {"region_size": 2}),
        (StatevectorEstimator(), {}),
        (StatevectorEstimator(), {"region_size": 2}),
    ],
)
def test_a_problem_with_no_qubits(primitive, options):
    constant = SparsePauliOp([""], [-2.8])
    estimator = ImaginaryTimeEstimator(primitive, options=options)
    data = estimator.run([(QuantumCircuit(0), constant, [0, 0.1], constant)]).result()[0].data
    assert data.evs.tolist() == [-2.8, -2.8]
    assert data.stds.tolist() == [0, 0]
    assert data.log_norms == pytest.approx([0, 0.56])


def odd_circuit():
    registers = QuantumRegister(1, "a b"), QuantumRegister(2, "qpd")
    circuit = QuantumCircuit(*registers, ClassicalRegister(2, "size"), [Clbit()], global_phase=1)
    circuit.initialize([0.6, 0.8j], 0)
    circuit.barrier()
    circuit.delay(160, 2)
    circuit.append(PauliEvolutionGate(SparsePauliOp("XY"), 0.3), [0, 1])
    return circuit


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_an_odd_circuit_works_and_is_left_as_it_was(run):
    circuit, hamiltonian = odd_circuit(), ising(3)
    reference = QuantumCircuit(3)
    reference.prepare_state([0.6, 0.8j], 0)
    reference.unitary(np.cos(0.3) * np.eye(4) - 1j * np.sin(0.3) * Pauli("XY").to_matrix(), [0, 1])
    check(
        run(circuit, hamiltonian, 0.1, hamiltonian, precision=0.1),
        reference,
        hamiltonian,
        0.1,
        hamiltonian,
    )
    assert (len(circuit.data), [r.name for r in circuit.cregs]) == (4, ["size"])
    assert hamiltonian == ising(3)


def test_a_circuit_with_no_gates(run):
    check(run(QuantumCircuit(2), CLEAN, 0.4, "XY"), QuantumCircuit(2), CLEAN, 0.4, "XY")


@pytest.mark.parametrize("sampler", [None, Recorder()])
def test_a_dynamic_preparation_on_samplers(sampler):
    record = ClassicalRegister(1, "values")
    circuit = QuantumCircuit(QuantumRegister(2), record)
    circuit.ry(1.0, 0)
    circuit.measure(0, 0)
    circuit.reset(0)
    with circuit.if_test((record, 1)):
        circuit.x(1)
    state = DensityMatrix(np.diag([np.cos(0.5) ** 2, 0, np.sin(0.5) ** 2, 0]))
    estimator = ImaginaryTimeEstimator(sampler, options={"seed": 1})
    data = estimator.run([(circuit, heisenberg(2), 0.5, "XX")], precision=0.03).result()[0].data
    check(data, state, heisenberg(2), 0.5, "XX")
    with pytest.raises(ValueError, match="not unitary"):
        ImaginaryTimeEstimator(StatevectorEstimator()).run([(circuit, "ZZ", 0.2, "ZI")])


def test_a_reset_hidden_in_a_subcircuit_is_refused_on_estimators():
    inner = QuantumCircuit(1)
    inner.reset(0)
    circuit = random_state(2, np.random.default_rng(0))
    circuit.append(inner.to_instruction(), [0])
    with pytest.raises(ValueError, match="'reset'"):
        ImaginaryTimeEstimator(StatevectorEstimator()).run([(circuit, "ZZ", 0.2, "ZI")])


def test_a_transpiled_circuit_at_device_width(run):
    placed = transpile(STATE, FakeSherbrooke(), initial_layout=[101, 100], seed_transpiler=1)
    hamiltonian, observable = (SparsePauliOp(o).apply_layout(placed.layout) for o in (CLEAN, "ZX"))
    check(run(placed, hamiltonian, 0.3, observable), STATE, CLEAN, 0.3, "ZX")


def measured():
    circuit = STATE.copy()
    circuit.measure_all()
    return circuit


def parameterized():
    circuit = QuantumCircuit(2)
    circuit.rx(Parameter("t"), 0)
    return circuit


X = Operator(Pauli("X"))


@pytest.mark.parametrize("make", [Recorder, lambda: Spy(StatevectorEstimator())])
@pytest.mark.parametrize(
    ("pub", "error", "message"),
    [
        ((measured(), CLEAN, 0.1, "ZZ"), ValueError, "remove_final_measurements"),
        ((STATE, "ZZZ", 0.1, "ZZ"), ValueError, "Hamiltonian has a width of 3"),
        ((STATE, CLEAN, 0.1, ["ZZ", "Z"]), ValueError, "observable has a width of 1"),
        ((STATE, SparsePauliOp("XX", 1 + 1e-3j), 0.1, "ZZ"), ValueError, "not Hermitian: XX"),
        ((STATE, SparsePauliOp(["II", "XX"], [1e9, 1j]), 0.1, "ZZ"), ValueError, "not Hermitian"),
        ((STATE, CLEAN, 0.1, "ZZ", None, 1e-200), ValueError, "precision"),
        ((STATE, CLEAN, 0.1, Pauli("iZZ")), ValueError, "observable is not Hermitian"),
        ((STATE, SparsePauliOp("XX", np.nan), 0.1, "ZZ"), ValueError, "NaN"),
        (
            (STATE, SparsePauliOp(["XX"], np.array([Parameter("j")])), 0.1, "ZZ"),
            ValueError,
            "numbers",
        ),
        ((STATE, Operator(CLEAN), 0.1, "ZZ"), TypeError, "from_operator"),
        ((STATE, CLEAN, 0.1, "ZQ"), ValueError, "Pauli terms"),
        ((STATE, CLEAN, 0.1, []), ValueError, "not empty"),
        ((parameterized(), CLEAN, 0.1, "ZZ"), ValueError, "unbound parameter"),
        ((STATE, CLEAN, 0.1, "ZZ", [[1, 2]]), ValueError, "do not fit"),
        ((parameterized(), CLEAN, 0.1, "ZZ", [np.nan]), ValueError, "finite"),
        ((STATE, CLEAN, -0.1, "ZZ"), ValueError, "not negative"),
        ((STATE, CLEAN, [], "ZZ"), ValueError, "at least one"),
        ((STATE, CLEAN, [0.1, np.nan], "ZZ"), ValueError, "finite"),
        ((STATE, CLEAN, np.inf, "ZZ"), ValueError, "finite"),
        ((STATE, CLEAN, 0.1j, "ZZ"), TypeError, "real number"),
        ((STATE, CLEAN, [0.1, 0.2], ["ZZ"] * 3), ValueError, "do not broadcast"),
        ((STATE, 0.1, CLEAN, "ZZ"), TypeError, "order"),
        ((STATE, CLEAN, CLEAN, 0.1), TypeError, "order"),
        ((STATE, CLEAN, "ZZ", 0.1), TypeError, "order"),
        ((CLEAN, STATE, 0.1, "ZZ"), TypeError, "order"),
        ((STATE, CLEAN, 0.1), ValueError, "3 fields"),
        ((STATE, CLEAN, 0.1, "ZZ", None, -1), ValueError, "precision"),
        ((STATE, CLEAN, 0.1, "ZZ", None, 1e-9), ValueError, "best case"),
        (EstimatorPub.coerce((STATE, "ZZ")), ValueError, "constructor"),
        ((product_state("0" * 13), "Z" * 13, 1, "+" * 13), ValueError, "limit of 12"),
        ((product_state("0" * 13), "0" * 13, 1, "Z" * 13), ValueError, "limit of 12"),
        ((product_state("0" * 13), "Z" * 13, 1, {"0" * 13: 1j}), ValueError, "not real"),
        (
            LinearMapPub(product_state("0" * 5), [(Operator(np.eye(32)), range(5))], "IIIIZ"),
            ValueError,
            "limit of 4",
        ),
        (LinearMapPub(STATE, [(X, [2])], "ZZ"), ValueError, "distinct indices"),
        (LinearMapPub(STATE, [(X ^ X, [1, 1])], "ZZ"), ValueError, "distinct indices"),
        (LinearMapPub(STATE, [X], "ZZ"), TypeError, "pair"),
        (LinearMapPub(STATE, [(0 * X, [0])], "ZZ"), ValueError, "zero"),
    ],
)
def test_bad_pubs_are_refused_before_any_shot(make, pub, error, message):
    primitive = make()
    with pytest.raises(error, match=message):
        ImaginaryTimeEstimator(primitive).run([(STATE, CLEAN, 0.1, "ZZ"), pub])
    assert not getattr(primitive, "jobs", None)
    assert not getattr(primitive, "calls", None)


def test_circuits_past_the_limit_on_their_length_are_refused():
    with pytest.raises(ValueError, match="limit of 1,000"):
        ImaginaryTimeEstimator().run([(product_state("0" * 6), ising(6), 1e3, "IIIIIZ")])


@pytest.mark.parametrize(
    "pub", [(STATE, CLEAN, 0.1, "ZZ"), ImaginaryTimePub(STATE, CLEAN, 0.1, "ZZ")]
)
def test_a_pub_outside_a_list(pub):
    with pytest.raises(ValueError, match=r"run\(\[pub\]\)"):
        ImaginaryTimeEstimator().run(pub)


@pytest.mark.parametrize("pub", [(STATE, CLEAN, 0.1, "ZZ"), (STATE, CLEAN, 0.1)])
def test_a_bound_estimator_never_guesses(pub):
    with pytest.raises(ValueError, match="bound"):
        ImaginaryTimeEstimator(hamiltonian=CLEAN, beta=0.1).run([pub])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"primitive": StatevectorSampler()}, ValueError, "cannot measure mid-circuit"),
        ({"primitive": CLEAN}, TypeError, "keyword"),
        ({"backend": "ibm_kingston"}, TypeError, "BackendV2"),
        ({"hamiltonian": CLEAN}, ValueError, "together"),
        ({"hamiltonian": CLEAN, "beta": -1}, ValueError, "not negative"),
        ({"options": {"max_shot": 5}}, ValueError, "Did you mean 'max_shots'"),
        ({"options": {"trotter_steps": 2, "trotter_order": 3}}, ValueError, "1 or 2"),
        ({"options": {"trotter_steps": 1.5}}, ValueError, "integer"),
        ({"options": {"shots_per_sample": 8}}, ValueError, "needs samples"),
        ({"options": {"basis": "pauli"}}, ValueError, "takagi"),
        ({"options": {"noise": {}}}, TypeError, "DeviceNoise"),
        ({"options": {"early_abort": "yes"}}, TypeError, "True or False"),
    ],
)
def test_bad_constructor_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        ImaginaryTimeEstimator(**arguments)
