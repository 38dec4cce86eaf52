"""Expanding, reconstructing elsewhere, merging, and spreading work over executors."""

import copy
import json
import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from qiskit import ClassicalRegister
from qiskit.primitives import BackendSamplerV2, StatevectorEstimator
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_qpd_ite import (
    Expansion,
    ImaginaryTimeEstimator,
    ImaginaryTimeWarning,
    characterize,
    merge_results,
)

from .models import assert_within_errors, evolved, heisenberg, ising, product_state
from .stand_ins import Recorder

PUB = (product_state("0+0"), heisenberg(3), [0.02, 0.1], "IZZ")
EXACT = [evolved(*PUB[:2], beta, PUB[3])[0] for beta in PUB[2]]


def seeded(seed, primitive=None, **options):
    return ImaginaryTimeEstimator(primitive, options={"seed": seed, **options})


def test_reconstruction_in_another_process(tmp_path):
    prepared = PUB[0].copy()
    prepared.add_register(ClassicalRegister(2))
    prepared.measure(0, 1)
    prepared.id(0)
    expansion = seeded(1).expand((prepared, *PUB[1:]), samples=1500)
    assert expansion.shots.sum() == 1500
    assert expansion.weights.shape == (len(expansion.circuits), 2)
    expansion.save(tmp_path / "expansion.json")

    counts, simulator = {}, AerSimulator()
    for seed, job in enumerate(Expansion.load(tmp_path / "expansion.json").jobs):
        circuits = [circuit for circuit, _, _ in job]
        result = simulator.run(circuits, shots=job[0][2], seed_simulator=seed * 10**9).result()
        counts |= {circuit.name: result.get_counts(circuit.name) for circuit in circuits}
    (tmp_path / "counts.json").write_text(json.dumps(counts))
    code = (
        "import json; from qiskit_qpd_ite import Expansion;"
        "data = Expansion.load('expansion.json').reconstruct(json.load(open('counts.json'))).data;"
        "print(json.dumps([data.evs.tolist(), data.stds.tolist()]))"
    )
    evs, stds = np.array(
        json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path))
    )
    assert evs.tolist() == expansion.reconstruct(counts).data.evs.tolist()
    assert_within_errors(evs, stds, EXACT, start=0)


def test_reconstruction_from_sampler_results():
    sampler = Recorder()
    expansion = seeded(1, sampler).expand(PUB, precision=0.04)
    assert not sampler.jobs
    results = [sampler.run(job).result() for job in expansion.jobs]
    data = expansion.reconstruct(results[::-1]).data
    assert_within_errors(data.evs, data.stds, EXACT, start=0)
    assert data.stds.max() == pytest.approx(0.04, rel=0.5)
    with pytest.raises(ValueError, match="missing"):
        expansion.reconstruct([*results[1:], list(results[0])[1:]])
    with pytest.raises(ValueError, match="wraps an estimator"):
        seeded(1, StatevectorEstimator()).expand(PUB)


def test_an_expansion_keeps_any_circuit_metadata(tmp_path):
    circuit, sampler = PUB[0].copy(), Recorder()
    kept = {"angle": 1j, (0, 1): {2, 3}, "raw": b"x", "rows": [(1, None)], 4: np.float32(0.5)}
    circuit.metadata = {**kept, "array": np.arange(3), "object": ClassicalRegister(1, "c")}
    with pytest.warns(ImaginaryTimeWarning, match="ClassicalRegister, which is saved as text"):
        seeded(1).expand((circuit, *PUB[1:]), samples=100).save(tmp_path / "expansion.json")
    expansion = Expansion.load(tmp_path / "expansion.json")
    result = expansion.reconstruct([sampler.run(job).result() for job in expansion.jobs])
    found = result.metadata["circuit_metadata"]
    assert {key: found[key] for key in kept} == kept
    assert found["array"].tolist() == [0, 1, 2]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
@pytest.mark.parametrize("primitive", [None, FakeManilaV2, StatevectorEstimator])
def test_a_copy_of_a_used_estimator_goes_on_like_the_original(clone, primitive):
    estimator, pub = seeded(3, primitive and primitive()), (product_state("+"), "Z", 0.3, "X")
    estimator.run([pub], precision=0.1).result()
    both = [clone(estimator), estimator]
    first, second = (each.run([pub], precision=0.1).result()[0].data.evs for each in both)
    assert first == second


def test_an_expansion_that_the_cap_shortens_says_so():
    with pytest.warns(ImaginaryTimeWarning, match="max_shots"):
        expansion = seeded(1, max_shots=1000).expand((*PUB[:3], PUB[1]), precision=0.06)
    assert expansion.shots.sum() <= 1000


def test_a_run_under_a_noise_model_merges_with_a_reconstruction():
    backend, pub = FakeManilaV2(), (product_state("+"), "Z", 0.1, "X")
    estimator = seeded(1, backend, noise=characterize(backend, [0], shots=200), samples=100)
    expansion, sampler = estimator.expand(pub), BackendSamplerV2(backend=backend)
    rebuilt = expansion.reconstruct([sampler.run(job).result() for job in expansion.jobs])
    ran = estimator.run([pub]).result()[0]
    merged = merge_results([ran, rebuilt])
    assert merged.metadata["shots"] == 200
    assert merged.data.noise_stds == ran.data.noise_stds > 0
    assert merged.data.log_norm_noise_stds == ran.data.log_norm_noise_stds > 0
    # More shots do not make the model better known.
    again = estimator.run([pub]).result()[0]
    assert merge_results([ran, again]).data.noise_stds >= min(
        ran.data.noise_stds, again.data.noise_stds
    )


def test_results_that_must_not_merge():
    def result(seed, pub=PUB):
        return seeded(seed).run([pub], precision=0.3).result()[0]

    with pytest.raises(ValueError, match="different problems"):
        merge_results([result(1), result(2, (*PUB[:3], "IXX"))])
    with pytest.raises(ValueError, match="share their random numbers"):
        merge_results([result(1), result(1)])
    rounding = seeded(1, StatevectorEstimator(), max_terms=8)
    with pytest.raises(ValueError, match="share their random numbers"):
        merge_results(rounding.run([PUB, PUB], precision=0.3).result())
    with pytest.raises(ValueError, match="PubResults"):
        merge_results([])


def numbers(**options):
    circuit = product_state("+++")
    circuit.ry(0.3, 1)
    data = (
        seeded(9, **options)
        .run([(circuit, ising(3), 0.1, ising(3))], precision=0.1)
        .result()[0]
        .data
    )
    return data.evs, data.stds, data.log_norms


@pytest.mark.parametrize(
    "start", sorted({"spawn", "fork"} & {*multiprocessing.get_all_start_methods()})
)
@pytest.mark.slow
def test_a_process_pool_gives_the_serial_numbers(start):
    serial = numbers()
    with ProcessPoolExecutor(2, multiprocessing.get_context(start)) as pool:
        assert numbers(executor=pool) == serial


@pytest.mark.slow
def test_dask_gives_the_serial_numbers():
    distributed = pytest.importorskip("distributed")
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        assert numbers(executor=client.get_executor()) == numbers()
