"""Weak long-range terms, such as 1/r⁶ tails, which must not make all qubits neighbours.

Regions do not grow along them. A region that holds one evolves under it, and one that it leaves
gets its mean field.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from scipy.cluster.hierarchy import DisjointSet

#: A coupling is weak beside a path of others between its qubits if it has at most this share of
#: each. The diagonal of a square has 1/8 in 1/r⁶.
WEAK = 0.15
#: With no more neighbours than on a triangular lattice, regions can grow along them all.
_FEW_NEIGHBOURS = 6
#: Below this share of the largest term, a coupling is round-off.
_RESIDUE = 1e-10


def weak_supports(sizes: Mapping[tuple[int, ...], float]) -> set[tuple[int, ...]]:
    """Which couplings are weak, from the size of H's terms on each set of qubits."""
    around: dict[int, set[int]] = defaultdict(set)
    for support in sizes:
        for qubit in support:
            around[qubit].update(support)
    floor = _RESIDUE * max(sizes.values(), default=0)
    couplings = sorted((each for each in sizes if len(each) > 1), key=lambda each: -sizes[each])
    parts, joined, weak = DisjointSet(around), 0, set()
    for support in couplings:
        while WEAK * sizes[stronger := couplings[joined]] > sizes[support]:
            for qubit in stronger[1:]:
                parts.merge(stronger[0], qubit)
            joined += 1
        crowded = any(len(around[qubit]) - 1 > _FEW_NEIGHBOURS for qubit in support)
        bypassed = all(parts.connected(support[0], qubit) for qubit in support)
        if sizes[support] <= floor or (crowded and bypassed):
            weak.add(support)
    return weak
