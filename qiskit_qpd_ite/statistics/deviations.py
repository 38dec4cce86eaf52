"""Covariances in linear memory: each value has a row of deviations, and D @ D.T is the matrix."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import hadamard

#: So many give the error of any combination of values to 9%.
COLUMNS = 64
_MIXING = hadamard(COLUMNS) / np.sqrt(COLUMNS)


def sketch(parts: np.ndarray, seed: int | Sequence[int] = 0) -> np.ndarray:
    """Mix the independent parts of an error, along a last axis, into ``COLUMNS`` deviations.

    Their products are kept exactly for up to ``COLUMNS`` parts, and on average for more. A part's
    weights follow from its place and the seed alone. So values that share a part keep their
    covariance, and the sketches of independent parts may be added if their seeds differ.
    """
    *shape, count = parts.shape
    blocks = -(-count // COLUMNS)
    padded = np.zeros((*shape, blocks * COLUMNS))
    padded[..., :count] = parts
    signs = np.where(np.random.default_rng(seed).random((blocks, 2, COLUMNS)) < 0.5, -1.0, 1.0)
    signed = padded.reshape(*shape, blocks, COLUMNS) * signs[:, 0]
    mixed = (signed.reshape(-1, COLUMNS) @ _MIXING).reshape(signed.shape)
    return np.asarray((mixed * signs[:, 1]).sum(axis=-2))
