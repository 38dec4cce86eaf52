"""A problem's summary before any sample."""

from __future__ import annotations

import numpy as np

from ..problem import Problem
from ..statistics.summary import Summary
from ..statistics.tally import Tally


def blank_summary(problem: Problem, problem_id: str, strata: int, log_scale: np.ndarray) -> Summary:
    """The summary before any sample."""
    bounds = problem.process.norm_bounds
    upper = np.exp(np.minimum(bounds.log_upper - log_scale, 300))
    bindings, columns = problem.columns.shape
    return Summary(
        problem=problem_id,
        streams=(),
        entries=problem.entries,
        offsets=problem.layout.offsets,
        constant=problem.layout.constant,
        log_scale=log_scale,
        norm_range=np.array([upper * bounds.least, upper]),
        tally=Tally.empty((bindings, strata, len(log_scale), columns + 1)),
    )
