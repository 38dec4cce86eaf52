"""Results: building them from a summary, and merging those of one problem."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np
from qiskit.primitives import DataBin, PubResult

from .backends.identity import describe, is_device
from .exceptions import warn
from .planning.choice import ROUTES
from .planning.wording import sentence


def pub_result(summary: Any, metadata: dict[str, Any]) -> PubResult:
    """The result for a summary. ``metadata`` holds what the summary does not know."""
    data = summary.data()
    measured = {
        **summary.measured(metadata["target_precision"], fixed_budget=metadata["fixed_budget"]),
        **ROUTES[metadata["route"]].extra_metadata(summary),
        "statistics": summary.to_dict(),
    }
    return PubResult(DataBin(**data, shape=data["evs"].shape), {**metadata, **measured})


def summary_of(result: PubResult) -> Any:
    """The summary that a result carries."""
    return ROUTES[result.metadata["route"]].formats.summary(result.metadata["statistics"])


def plain(values: np.ndarray) -> Any:
    """A float for a single value, else the array."""
    return values if np.ndim(values) else float(values)


def merge_results(results: Iterable[PubResult]) -> PubResult:
    """Pool independent results of the same problem into one with smaller errors.

    Args:
        results: Of :meth:`ImaginaryTimeEstimator.run` or :meth:`Expansion.reconstruct`.

    Returns:
        One result, as if all the shots had been taken in one run.

    Raises:
        ValueError: They are of different problems or simulators, or share their random numbers.
    """
    listed = list(results)
    if not listed or not all("statistics" in getattr(each, "metadata", ()) for each in listed):
        raise ValueError(
            "merge_results takes a list of this estimator's PubResults, such as "
            "[job.result()[0] for job in jobs]."
        )
    source = _common_source(listed)
    summary = reduce(operator.add, map(summary_of, listed))
    metadata = {
        **listed[0].metadata,
        "job_ids": [identifier for each in listed for identifier in each.metadata["job_ids"]],
        "source": source,
        "rounds": sum(each.metadata["rounds"] for each in listed),
    }
    merged = pub_result(summary, metadata)
    for finding in ROUTES[metadata["route"]].caveats(summary):
        warn(sentence(finding))
    # They share one noise model, whose error no number of shots reduces.
    shared = {
        name: np.min(errors, axis=0)
        for name in ("noise_stds", "log_norm_noise_stds")
        if (errors := [each.data[name] for each in listed if name in each.data])
    }
    return with_fields(merged, **shared)


def _common_source(results: list[PubResult]) -> str:
    """Devices aim at the same value, each with its own noise. A rehearsal is no device."""
    sources = sorted({each.metadata.get("source", "") for each in results} - {""})
    if len(sources) > 1 and not all(map(is_device, sources)):
        raise ValueError(
            f"These results are of different problems: they come from "
            f"{' and '.join(map(describe, sources))}, whose noise differs."
        )
    return sources[0] if sources else ""


def with_fields(result: PubResult, **extra: np.ndarray) -> PubResult:
    """The result with further arrays in its ``data``."""
    arrays = {name: np.asarray(values) for name, values in extra.items()}
    return PubResult(DataBin(**{**result.data, **arrays}, shape=result.data.shape), result.metadata)
