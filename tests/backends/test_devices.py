"""Runtime in local mode, valid circuits for real targets, and the service's limits."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from copy import deepcopy
from itertools import groupby

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendEstimatorV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import StagedPassManager
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Batch, EstimatorV2, SamplerV2, Session
from qiskit_ibm_runtime.fake_provider import FakeKingston, FakeManilaV2, FakeSherbrooke

from qiskit_qpd_ite import ImaginaryTimeEstimator, ImaginaryTimeWarning
from qiskit_qpd_ite.backends.ibm import MAX_BROADCASTS
from qiskit_qpd_ite.backends.packing import Limits, pack_jobs

from ..mock_service import Cloud
from ..models import (
    assert_within_errors,
    evolved,
    heisenberg,
    ising,
    pauli,
    product_state,
    random_state,
)
from ..stand_ins import CoinSampler, Device, Recorder, ReseededAer, Spy, assert_valid

BOND = heisenberg(2)
#: The evolution takes its value from 0 to -0.83.
PUB = (product_state("00"), "XX", 0.6, "XX")
KINGSTON = FakeKingston()


@pytest.mark.parametrize("primitive", [SamplerV2, EstimatorV2])
@pytest.mark.parametrize("mode", [nullcontext, Batch, Session])
def test_runtime_primitives_in_every_mode(primitive, mode):
    with mode(AerSimulator()) as context:
        wrapped = primitive(mode=context)
        wrapped.options.max_execution_time = 123
        if primitive is EstimatorV2:
            wrapped.options.resilience_level = 0
        before = deepcopy(wrapped.options)
        result = ImaginaryTimeEstimator(wrapped).run([PUB], precision=0.12).result()[0]
    # Runtime's local mode cannot be seeded soundly, so this allows six standard errors.
    assert abs(result.data.evs - evolved(*PUB)[0]) < 6 * result.data.stds <= 6 * 0.12
    assert wrapped.options == before
    assert result.metadata["job_ids"]


def test_a_seeded_runtime_sampler_gets_a_warning():
    sampler = SamplerV2(mode=AerSimulator(), options={"simulator": {"seed_simulator": 1}})
    with pytest.warns(ImaginaryTimeWarning, match="fixed seed"):
        ImaginaryTimeEstimator(sampler)


def test_a_fake_backend_as_the_primitive():
    options = {"seed": 1, "samples": 600}
    data = ImaginaryTimeEstimator(FakeManilaV2(), options=options).run([PUB]).result()[0].data
    # Its readout errors, of a few percent, are not corrected here.
    assert_within_errors(data.evs, data.stds, evolved(*PUB)[0], slack=0.1, start=0)


def circuits_for(backend, pub, samples=150, **options):
    estimator = ImaginaryTimeEstimator(backend=backend, options={"seed": 1, **options})
    return estimator.expand(pub, samples=samples)


@pytest.mark.parametrize("backend", [KINGSTON, Device(KINGSTON), FakeSherbrooke()])
def test_a_ring_is_routed_into_valid_circuits(backend, rng):
    ring = heisenberg(6, ring=True)
    circuits = circuits_for(backend, (random_state(6, rng), ring, 0.05, ring)).circuits
    for circuit in circuits:
        assert_valid(circuit, backend.target)
    names = set().union(*(circuit.count_ops() for circuit in circuits))
    assert ("measure_2" in names) == isinstance(backend, Device)


def test_a_chain_of_a_hundred_qubits():
    pub = (product_state("+" * 100), ising(100), 0.002, pauli("ZZ", [49, 50], 100))
    for circuit in circuits_for(Device(KINGSTON), pub, samples=40).circuits:
        assert_valid(circuit, KINGSTON.target)
        assert circuit.count_ops().get("cz", 0) <= 2 * circuit.count_ops().get("measure_2", 0)


@pytest.mark.parametrize("basis", ["ebl", "takagi"])
def test_dynamic_circuits_are_flat_and_within_the_broadcast_budget(basis):
    pub = (product_state("0+"), BOND, 0.5, BOND)
    expansion = circuits_for(
        Device(KINGSTON), pub, 500, basis=basis, trotter_steps=5, early_abort=True
    )
    branches = [sum(c.count_ops().get("if_else", 0) for c, _, _ in job) for job in expansion.jobs]
    assert max(branches) <= MAX_BROADCASTS < sum(branches) * 2
    for circuit in expansion.circuits[:100]:
        assert_valid(circuit, KINGSTON.target)


def test_a_transpiled_circuit_keeps_its_layout(rng):
    backend, state = FakeSherbrooke(), random_state(3, rng)
    placed = transpile(state, backend, initial_layout=[62, 60, 61], seed_transpiler=1)
    terms = SparsePauliOp(["ZZI", "IXX"])
    hamiltonian = terms.apply_layout(placed.layout)
    sampler = Recorder()
    estimator = ImaginaryTimeEstimator(sampler, backend=backend, options={"seed": 1})
    data = estimator.run([(placed, hamiltonian, 0.2, hamiltonian)], precision=0.08).result()[0].data
    start, expected = (evolved(state, terms, beta, terms)[0] for beta in (0, 0.2))
    assert_within_errors(data.evs, data.stds, expected, start=start)
    for circuit in sampler.circuits:
        assert_valid(circuit, backend.target)
        assert {circuit.find_bit(q).index for item in circuit.data for q in item.qubits} == {
            60,
            61,
            62,
        }


def test_an_abstract_circuit_is_placed_for_an_estimator(rng):
    backend, state = FakeManilaV2(), random_state(3, rng)
    state.cx(0, 2)
    spy = Spy(BackendEstimatorV2(backend=ReseededAer(1)))
    estimator = ImaginaryTimeEstimator(spy, backend=backend, options={"seed": 1})
    data = estimator.run([(state, "ZIX", 0.3, "ZIX")], precision=0.05).result()[0].data
    start, expected = (evolved(state, "ZIX", beta, "ZIX")[0] for beta in (0, 0.3))
    assert_within_errors(data.evs, data.stds, expected, start=start)
    assert_valid(spy.calls[0][0].circuit, backend.target)


def test_a_device_can_be_rehearsed_on_aer_and_exported_in_few_jobs():
    estimator = ImaginaryTimeEstimator(backend=Device(KINGSTON), options={"seed": 1})
    data = estimator.run([PUB], precision=0.1).result()[0].data
    assert_within_errors(data.evs, data.stds, evolved(*PUB)[0], start=0)
    pub = (product_state("++++"), ising(4), 0.1, ising(4))
    for_ibm = ImaginaryTimeEstimator(backend=Cloud().backend(), options={"seed": 1})
    assert len(for_ibm.expand(pub, precision=0.02).jobs) <= 4
    # Another provider charges for each circuit, so more jobs of unlike shots are cheaper there.
    assert len(estimator.expand(pub, precision=0.02).jobs) <= 8


def test_a_bound_hamiltonian_under_a_layout_of_the_whole_device():
    placed = transpile(product_state("0000+"), FakeManilaV2(), initial_layout=[4, 3, 2, 1, 0])
    hamiltonian = pauli("Z", [0], 5)
    moved = hamiltonian.apply_layout(placed.layout)
    with pytest.warns(ImaginaryTimeWarning, match="apply_layout"):
        ImaginaryTimeEstimator(hamiltonian=hamiltonian, beta=0.5).plan([(placed, moved)])
    data = (
        ImaginaryTimeEstimator(hamiltonian=moved, beta=0.5, options={"seed": 1})
        .run([(placed, moved)])
        .result()[0]
        .data
    )
    assert_within_errors(data.evs, data.stds, -np.tanh(1), start=0)


def test_nothing_is_compiled_per_draw(monkeypatch):
    runs, run = [], StagedPassManager.run
    monkeypatch.setattr(StagedPassManager, "run", lambda *a, **k: runs.append(1) or run(*a, **k))
    pub = (product_state("+++++"), ising(5), 0.2, "IIXYI")
    circuits = circuits_for(FakeManilaV2(), pub, samples=2000).circuits
    # The layout, the preparation, nine terms, and at most five final rotations.
    assert len(runs) <= 2 + 9 + 5 < len(circuits) / 20


def test_circuits_that_a_device_cannot_take():
    islands = GenericBackendV2(4, coupling_map=[[0, 1], [2, 3]], seed=1)
    with pytest.raises(ValueError, match="no path connects"):
        circuits_for(islands, (QuantumCircuit(4), "ZIIZ", 0.1, "IIIX"))
    with pytest.raises(ValueError, match="the device has 4"):
        circuits_for(islands, (QuantumCircuit(5), "ZIIIZ", 0.1, "IIIIX"))
    sampler = CoinSampler()
    sampler.backend = Device(KINGSTON)
    with ThreadPoolExecutor() as pool, pytest.raises(ValueError, match="local simulation"):
        ImaginaryTimeEstimator(sampler, options={"executor": pool}).run([PUB])


def test_jobs_are_few_and_submitted_before_any_is_awaited():
    sampler = Recorder()
    pub = (product_state("0+0+0"), heisenberg(5), 0.03, heisenberg(5))
    result = (
        ImaginaryTimeEstimator(sampler, options={"seed": 1}).run([pub], precision=0.08).result()[0]
    )
    phases = [kind for kind, _ in groupby(kind for kind, _ in sampler.log)]
    assert phases == ["submit", "wait"] * result.metadata["rounds"]
    assert result.metadata["rounds"] <= 3 < len(sampler.jobs) <= 10
    assert all(len({pub.shots for pub in job.pubs}) == 1 for job in sampler.jobs)
    assert sorted(result.metadata["job_ids"]) == sorted(job.job_id() for job in sampler.jobs)


@pytest.mark.parametrize("shot_counts", [None, 4])
@pytest.mark.parametrize("cluster", [1, 5, 3000])
def test_packing_gives_every_draw_its_count_within_the_limits(rng, shot_counts, cluster):
    counts = np.maximum(1, 30_000 // np.arange(1, 400) ** 2 // cluster)
    sizes, broadcasts = rng.integers(10, 500, len(counts)), rng.integers(0, 40, len(counts))
    limits = Limits(shot_counts=shot_counts, circuits=200, executions=9000, payload_bytes=2e6)
    jobs = pack_jobs(counts, sizes, broadcasts, cluster, limits, rng)
    given = sum(samples * np.bincount(rows, minlength=len(counts)) for samples, rows in jobs)
    assert given.tolist() == counts.tolist()
    for samples, rows in jobs:
        assert samples * cluster <= 2113 or len(rows) == 1
        assert len(rows) <= 200
        assert samples * cluster * len(rows) <= 9000
        assert 60 * sizes[rows].sum() <= 2e6
        assert broadcasts[rows].sum() <= MAX_BROADCASTS
    assert (np.diff(np.concatenate([rows for _, rows in jobs])) < 0).mean() > 0.3
