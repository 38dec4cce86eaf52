"""Plain signed sampling: one circuit for each distinct draw, on Aer's stock sampler."""

from collections import Counter

import numpy as np
from qiskit import ClassicalRegister
from qiskit_aer.primitives import SamplerV2

from qiskit_qpd_ite.qpd.signed import PauliInstrument


def weighted_values(state, hamiltonian, beta, group, shots, rng):
    """Each shot's sign, and its value of a sum of terms that commute qubit-wise."""
    terms, sizes = hamiltonian.to_sparse_list(), np.abs(hamiltonian.coeffs)
    parts = [PauliInstrument("I" * len(on), "M", letters[::-1]).circuit for letters, on, _ in terms]
    lengths = rng.poisson(2 * beta * sizes.sum(), shots)
    picks = np.split(
        rng.choice(len(terms), lengths.sum(), p=sizes / sizes.sum()), lengths.cumsum()[:-1]
    )
    draws = Counter(map(tuple, picks))
    axes = {q: letter for letters, on, _ in group for letter, q in zip(letters, on, strict=True)}
    pubs = []
    for draw, count in draws.items():
        circuit = state.copy()
        circuit.add_register(ClassicalRegister(len(axes) + len(draw), "bits"))
        for place, term in enumerate(draw):
            circuit.compose(parts[term], terms[term][1], [len(axes) + place], inplace=True)
        for place, (qubit, letter) in enumerate(axes.items()):
            if letter != "Z":
                (circuit.h if letter == "X" else circuit.sx)(qubit)
            circuit.measure(qubit, place)
        pubs.append((circuit, None, count))
    signs, values = [], []
    for draw, result in zip(draws, SamplerV2().run(pubs).result(), strict=True):
        bits = 1 - 2 * result.data.bits.to_bool_array(order="little").astype(int)
        signs.append(
            bits[:, len(axes) :].prod(axis=1) * np.prod([-np.sign(terms[t][2].real) for t in draw])
        )
        columns = list(axes)
        values.append(
            sum(c.real * bits[:, [columns.index(q) for q in on]].prod(axis=1) for _, on, c in group)
        )
    return np.concatenate(signs), np.concatenate(values), len(pubs)


def plain_sampling(pub, precision):
    """The value, its error, and the shots and circuits of a pilot and one main run."""
    state, hamiltonian, beta, observable = pub
    groups = [each.to_sparse_list() for each in observable.group_commuting(qubit_wise=True)]
    rng, shots, spent, circuits = np.random.default_rng(1), 2000, 0, 0
    for _ in range(2):
        runs = [weighted_values(state, hamiltonian, beta, group, shots, rng) for group in groups]
        ratios = [(signs * values).mean() / signs.mean() for signs, values, _ in runs]
        variance = sum(
            (signs * (values - ratio)).var() / signs.mean() ** 2
            for (signs, values, _), ratio in zip(runs, ratios, strict=True)
        )
        error = np.sqrt(variance / shots)
        spent, circuits = spent + shots * len(groups), circuits + sum(run[2] for run in runs)
        shots = int(variance / precision**2)
    return sum(ratios), error, spent, circuits
