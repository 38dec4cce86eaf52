"""The default route's stored expansions open whole. The samples are never rewritten."""

import json

import numpy as np
import pytest
from qiskit_ibm_runtime import RuntimeDecoder

from qiskit_qpd_ite import ImaginaryTimeEstimator, merge_results

from .models import DATA, assert_within_errors, evolved, ising, product_state
from .rounds.test_diagonal import QUBO
from .samples import stored_expansion
from .stand_ins import Recorder

#: Each sample's PUB, and the values that its stored counts give.
SAMPLES = {
    "sampler": ((product_state("0+"), ising(2), [0.1, 0.2], "ZZ"), [0.178792372, 0.312305992]),
    "diagonal": ((product_state("+++"), QUBO, [0.5, 1.0], QUBO), [5.659915566, 4.997745332]),
}


def assert_right(data, state, hamiltonian, betas, observable):
    exact = np.array([evolved(state, hamiltonian, beta, observable) for beta in [0, *betas]])
    assert_within_errors(data.evs, data.stds, exact[1:, 0], start=exact[0, 0])
    assert_within_errors(data.log_norms, data.log_norm_stds, exact[1:, 1], start=0)


@pytest.mark.parametrize("name", SAMPLES)
def test_stored_counts_give_the_same_values_and_merge_with_a_new_run(name):
    pub, values = SAMPLES[name]
    counts = json.loads((DATA / f"expansion-{name}-v2-counts.json").read_text())
    stored = stored_expansion(DATA / f"expansion-{name}-v2.json").reconstruct(counts)
    assert stored.data.evs == pytest.approx(values)
    options = {"seed": 2, "samples": 300, "shots_per_sample": 16 if name == "sampler" else 1}
    fresh = ImaginaryTimeEstimator(options=options).run([pub]).result()[0]
    merged = merge_results([stored, fresh]).data
    assert (merged.stds < stored.data.stds).all()
    assert_right(merged, *pub)


@pytest.mark.parametrize("name", SAMPLES)
def test_stored_circuits_still_run(name):
    expansion, sampler = stored_expansion(DATA / f"expansion-{name}-v2.json"), Recorder()
    result = expansion.reconstruct([sampler.run(job).result() for job in expansion.jobs])
    assert_right(result.data, *SAMPLES[name][0])


def test_an_expansion_of_version_3_keeps_its_projector_and_what_the_gates_rule_out():
    expansion, sampler = stored_expansion(DATA / "expansion-diagonal-v3.json"), Recorder()
    result = expansion.reconstruct([sampler.run(job).result() for job in expansion.jobs])
    stored = json.loads((DATA / "result-diagonal-v3.json").read_text(), cls=RuntimeDecoder)
    assert merge_results([stored]).data.stds == pytest.approx(stored.data.stds)
    # One particle on 13 qubits, half of it on each of the first two. More would be far lower.
    for data in (result.data, stored.data):
        assert_within_errors(data.evs, data.stds, 1 / (1 + np.exp(-2)), start=0.5)
