"""95% intervals over 200 seeds, through the pilot and every later round."""

import numpy as np
import pytest

from ...models import evolved, ising, product_state
from ...molecules import CHEMICAL_ACCURACY, molecule
from .common import CHAIN, PUB, STATE
from .ideal import Bench, coverage

SEEDS = 200


def assert_honest(pub, summaries):
    # 91% to 99% is 2.6 standard deviations of 200 trials on either side.
    for share in coverage(summaries, evolved(*pub)):
        assert 0.91 <= share <= 0.99


def test_a_molecule_from_hartree_fock(rng):
    circuit, hamiltonian = molecule("H2")
    pub = (circuit, hamiltonian, 2.0, hamiltonian)
    assert_honest(pub, Bench(pub, CHEMICAL_ACCURACY).runs(SEEDS, rng))


@pytest.mark.slow
def test_an_entangled_state(rng):
    assert_honest(PUB, Bench(PUB, 0.04).runs(SEEDS, rng))


@pytest.mark.slow
def test_records_that_were_designed_for_another_problem(rng):
    first, pub = Bench((STATE, ising(3), 0.1, "IZZ"), 0.1), (STATE, CHAIN, 0.2, "XXI")
    later = Bench(pub, 0.07)
    task = later.task()
    assert_honest(pub, [later.run(rng, each.records, task) for each in first.runs(SEEDS, rng)])


def test_an_outcome_that_no_shot_has_shown_is_in_the_error_bar(rng):
    circuit = product_state("+")
    circuit.ry(0.06, 0)
    pub = (circuit, "X", -np.log(0.5), "X")
    data = [each.data() for each in Bench(pub, 0.1).runs(20, rng)]
    assert min(each["evs"] - 1 for each in data) < -0.01
    unseen = [each for each in data if each["evs"] == pytest.approx(1)]
    assert unseen
    assert all(1 - evolved(*pub)[0] < 2 * each["stds"] for each in unseen)


def test_strings_that_the_records_hardly_cover_are_in_the_error_bar(rng):
    state = product_state("+" * 6)
    (along_z,) = Bench((state, ising(6, 1e-3), 0.01, "ZZZZZZ"), 0.05).runs(1, rng)
    task = Bench((state, ising(6), 0.01, "XXXXXX"), 0.05).task()
    found = task.blank.read(along_z.records)
    assert abs(found.values[..., 0].item()) < 0.5
    assert found.stds[..., 0].item() > 0.5
