"""Every setting and outcome with its chance gives the numerator and the norm exactly."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qiskit_qpd_ite import LinearMapPub
from qiskit_qpd_ite.backends.outcomes import Outcomes
from qiskit_qpd_ite.folding.cache import FoldCache
from qiskit_qpd_ite.routes.shadow.batches import draw_round
from qiskit_qpd_ite.routes.shadow.distributions import Mixture
from qiskit_qpd_ite.routes.shadow.readout import ReadoutCorrection
from qiskit_qpd_ite.routes.shadow.template import Template

from ...models import after_kraus, evolved, random_operator, random_state
from .ideal import Bench


def emitted_chances(task, batch):
    """Of each outcome of each circuit that the batch sends."""
    ((template, angles),) = task.order(batch).entries
    measured = [template.find_bit(i.qubits[0]).index for i in template.data if i.name == "measure"]
    bare = template.remove_final_measurements(inplace=False)
    return [Statevector(bare.assign_parameters(row)).probabilities(measured) for row in angles]


def all_rounds(task, distribution, draws, shots, misreading=None):
    """Every way in which a round can turn out, with its chance."""
    width, rng = len(task.template.qubits), np.random.default_rng(0)
    drawn = draw_round([distribution], np.array([draws]), np.array([shots]), np.arange(width), rng)
    settings = np.array(list(product(range(3), repeat=width)), dtype=np.uint8)
    weights, places = distribution.chances(settings, np.arange(width)), np.arange(len(settings))
    (batch,) = drawn.batches
    chances = emitted_chances(
        task, replace(batch, serials=places, bindings=0 * places, axes=settings)
    )
    chances = np.array(chances) if misreading is None else chances @ misreading.T
    for chosen in map(list, product(places, repeat=draws)):
        for outcomes in product(range(2**width), repeat=draws * shots):
            bits = np.reshape(outcomes, (draws, shots)).astype(np.uint8)
            rows = [Outcomes(row[:, None], np.ones(shots, dtype=int)) for row in bits]
            sums = task.read(replace(batch, axes=settings[chosen]), rows)
            chance = weights[chosen].prod() * np.take_along_axis(chances[chosen], bits, 1).prod()
            yield chance, replace(drawn, batches=[], sums=sums)


def designed(task):
    return task.blank.reading.design(task.blank.records, task.blank.estimates)[0]


def assert_mean(weighted_summaries, exact):
    total = 0.0
    for chance, summary in weighted_summaries:
        numerator, norm, _, _, log_unit = summary.unnormalized()
        total += chance * np.array([numerator, norm]) * np.exp(log_unit)
    value, log_norm = exact
    assert abs(log_norm) > 0.05
    assert total == pytest.approx(np.array([value, 1]) * np.exp(log_norm), abs=1e-10)


def random_pub(size, rng):
    state, terms = random_state(size, rng), min(4**size - 1, 5)
    return state, random_operator(size, terms, rng), 0.7, random_operator(size, 3, rng)


@pytest.mark.parametrize(("size", "pulsed"), [(1, False), (2, True), (3, False)])
def test_one_shot(size, pulsed, rng):
    pub = random_pub(size, rng)
    task = Bench(pub, 0.1).task()
    old = task.template
    task.template = Template(task.problem, old.qubits, old.device, pulsed=pulsed)
    rounds = all_rounds(task, designed(task), 1, 1)
    assert_mean(((p, task.close(task.blank, each)) for p, each in rounds), evolved(*pub))


def test_rounds_of_different_designs_and_shots(rng):
    pub = random_pub(1, rng)
    task = Bench(pub, 0.1).task()
    lopsided = Mixture(np.arange(1), np.ones(1), np.array([[[0.7, 0.2, 0.1]]]))
    pairs = product(all_rounds(task, designed(task), 2, 1), all_rounds(task, lopsided, 1, 2))
    closed = ((p * q, task.close(task.close(task.blank, a), b)) for (p, a), (q, b) in pairs)
    assert_mean(closed, evolved(*pub))


def test_a_linear_map(rng):
    state, kraus, observable = random_state(2, rng), np.array([[1, 0.3j], [0, 0.5]]), "XY"
    task = Bench(LinearMapPub(state, [(kraus, [1])], observable), 0.1).task()
    rounds = all_rounds(task, designed(task), 1, 1)
    exact = after_kraus(state, np.kron(kraus, np.eye(2)), observable)
    assert_mean(((p, task.close(task.blank, each)) for p, each in rounds), exact)


def test_uneven_misreading_is_undone(rng):
    pub = random_pub(2, rng)
    task = Bench(pub, 0.1).task()
    confusions = np.array([[[0.98, 0.15], [0.02, 0.85]], [[0.9, 0.03], [0.1, 0.97]]])
    values = np.array([[np.linalg.solve(each.T, [1, -1])] * 3 for each in confusions])
    question = replace(
        task.blank.question, readout=ReadoutCorrection(values, np.zeros((0, 2, 3, 2)))
    )
    blank = replace(task.blank, question=question, reading=question.reading(FoldCache()))
    rounds = all_rounds(task, designed(task), 1, 1, np.kron(*confusions[::-1]))
    assert_mean(((p, task.close(blank, each)) for p, each in rounds), evolved(*pub))
