"""A sampler that simulates all rows of a template at once, under a fake's or a model's noise.

Aer takes tens of milliseconds for a row of a folded circuit, and the benchmarks run some 100,000.
A test holds this to Aer's probabilities.
"""

from functools import cache, reduce

import numpy as np
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from scipy.cluster.hierarchy import DisjointSet

from qiskit_qpd_ite.noise.calibration import known_matrices
from qiskit_qpd_ite.noise.machine import find_machine
from qiskit_qpd_ite.noise.parts import Part

from ..stand_ins import Recorder

#: The chances of a qubit's 0 and 1, from its I, X, Y and Z.
ALONG_Z = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2


class QuickSampler(Recorder):
    """For rz, sx, x and one entangler. Qubits that no gates join are simulated apart."""

    def __init__(self, backend, seed=0):
        super().__init__(seed=seed)
        machine = find_machine(backend)
        self._matrix = cache(lambda *part: known_matrices(machine, [Part(*part)])[Part(*part)])

    def answer(self, pubs):
        return [self.sample(each.circuit, each.parameter_values, each.shots) for each in pubs]

    def sample(self, circuit, bindings, shots):
        table = bindings.as_array(circuit.parameters).reshape(bindings.size, -1)
        bits = np.zeros((len(table), shots, circuit.num_clbits), dtype=bool)
        for clbits, chances in self.chances(circuit, table):
            for row, edges in zip(bits, chances.cumsum(axis=1), strict=True):
                outcomes = np.searchsorted(edges[:-1], self._rng.random(shots))
                row[:, clbits] = outcomes[:, None] >> np.arange(len(clbits))[::-1] & 1
        array = BitArray.from_bool_array(bits.reshape(*bindings.shape, shots, -1), order="little")
        return SamplerPubResult(DataBin(**{circuit.cregs[-1].name: array}, shape=bindings.shape))

    def chances(self, circuit, table):
        """For each group of qubits, its clbits, and each row's chances with the first highest."""
        angles, groups = dict(zip(circuit.parameters, table.T, strict=True)), DisjointSet()
        items = [(i, tuple(circuit.find_bit(q).index for q in i.qubits)) for i in circuit.data]
        items = [(item, on) for item, on in items if item.name != "barrier"]
        for _, on in items:
            for qubit in on:
                groups.add(qubit)
            groups.merge(on[0], on[-1])
        for group in map(sorted, groups.subsets()):
            own = [(item, on) for item, on in items if on[0] in group]
            read = {on[0]: circuit.find_bit(i.clbits[0]).index for i, on in own if i.clbits}
            step = max(1, min(1024, (1 << 18) >> 2 * len(group)))
            blocks = self._blocks(own, group, angles, len(table))
            parts = [
                _evolved(blocks, group, np.s_[r : r + step]) for r in range(0, len(table), step)
            ]
            yield [read[qubit] for qubit in group], np.vstack(parts)

    def _blocks(self, items, group, angles, rows):
        """Each row's transfer matrices of pairs of qubits, and then of each qubit's reading."""
        identity = np.tile(np.eye(4), (rows, 1, 1))
        waiting, blocks, latest = dict.fromkeys(group, identity), [], {}
        for item, on in items:
            if item.name == "rz":
                angle = np.reshape(angles.get(item.params[0], item.params[0]), (-1, 1))
                cos, sin, (i, x, y, z) = np.cos(angle), np.sin(angle), waiting[on[0]].swapaxes(0, 1)
                waiting[on[0]] = np.stack([i, cos * x - sin * y, sin * x + cos * y, z], axis=1)
            elif item.name == "measure":
                waiting[on[0]] = self._matrix("readout", on) @ ALONG_Z @ waiting[on[0]]
            elif len(on) == 1:
                waiting[on[0]] = self._matrix(item.name, on) @ waiting[on[0]]
            else:
                both = waiting[on[1]][:, :, None, :, None] * waiting[on[0]][:, None, :, None]
                gate = self._matrix(item.name, on) @ both.reshape(rows, 16, 16)
                block = latest.get(on[0])
                if block is not None and block is latest.get(on[1]) and block[0] == on[::-1]:
                    block[1] = gate @ block[1]
                else:
                    blocks.append(block := [on[::-1], gate])
                latest.update(dict.fromkeys(on, block))
                waiting.update(dict.fromkeys(on, identity))
        return [*blocks, *(((qubit,), waiting[qubit]) for qubit in group)]


def _evolved(blocks, group, rows):
    state = reduce(np.multiply.outer, [np.float32([1, 0, 0, 1])] * len(group))[None]
    for on, matrices in blocks:
        axes, front = [1 + group.index(qubit) for qubit in on], range(1, 1 + len(on))
        moved = np.moveaxis(state, axes, front)
        state = np.float32(matrices[rows]) @ moved.reshape(len(moved), 4 ** len(on), -1)
        sizes = (4, 4) if len(on) == 2 else (2,)
        state = state.reshape(len(state), *sizes, *moved.shape[1 + len(on) :])
        state = np.moveaxis(state, front, axes)
    return state.reshape(len(state), -1)
