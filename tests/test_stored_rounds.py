"""Checkpoints of release 0.2.0 that stopped inside a round. The samples are never rewritten."""

import shutil

import numpy as np
import pytest
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import SparsePauliOp

from qiskit_qpd_ite import ImaginaryTimeEstimator

from .models import DATA, assert_within_errors, evolved, ising, product_state
from .stand_ins import ReseededAer

QUBO = SparsePauliOp(["IZZ", "ZZI", "ZIZ", "IIZ"], [0.5, -0.8, 0.3, 0.4])
BETAS = [0.2, 0.5]
#: The Hamiltonian, the precision and the options.
CALLS = {
    "diagonal-sampler": (QUBO, 0.006, {}),
    "diagonal-shadow": (QUBO, 0.006, {"route": "shadow"}),
    "regions-estimator": (ising(3) / 3, 0.008, {"region_size": 3}),
}


def call(name, backend, path):
    hamiltonian, precision, options = CALLS[name]
    primitive = BackendEstimatorV2(backend=backend) if "estimator" in name else backend
    options = {"seed": 1, "checkpoint": path, "max_circuits_per_job": 60, **options}
    pub = (product_state("+++"), hamiltonian, BETAS, hamiltonian)
    return ImaginaryTimeEstimator(primitive, options=options).run([pub], precision=precision)


@pytest.mark.parametrize(
    ("name", "paid"),
    [("diagonal-sampler", 31202), ("diagonal-shadow", 10496), ("regions-estimator", 2796)],
)
def test_the_round_is_finished_and_its_shots_are_kept(name, paid, tmp_path):
    backend = ReseededAer(2)
    path = shutil.copy(DATA / f"checkpoint-{name}-mid-round-v2.json", tmp_path)
    (result,) = call(name, backend, path).result()
    assert result.metadata["shots"] - backend.shots == paid
    assert result.metadata["converged"]
    state, hamiltonian, data = product_state("+++"), CALLS[name][0], result.data
    start, *exact = (evolved(state, hamiltonian, beta, hamiltonian) for beta in [0, *BETAS])
    values, log_norms = np.transpose(exact)
    assert_within_errors(data.evs, data.stds, values, start=start[0])
    assert_within_errors(data.log_norms, data.log_norm_stds, log_norms, start=0)
