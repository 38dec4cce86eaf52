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
from .routes.interface import Route
from .statistics.state_summary import KIND, PooledStates

#: What a result's statistics hold beside its summary: for ``propagate``, and a thermal average's.
_COVARIANCE, _WIDTH = "covariance", "thermal_qubits"


def pub_result(summary: Any, metadata: dict[str, Any]) -> PubResult:
    """The result for a summary. ``metadata`` holds what the summary does not know."""
    data = summary.data()
    measured = {
        **summary.measured(metadata["target_precision"], fixed_budget=metadata["fixed_budget"]),
        **_route(summary, metadata).extra_metadata(summary),
        "statistics": {
            **summary.to_dict(),
            _COVARIANCE: summary.estimates.covariance(summary.layout),
        },
    }
    if metadata.get("auto"):
        for name in ("truncation_errors", "log_norm_truncation_errors"):
            data.setdefault(name, np.zeros(data["evs"].shape))
        truncated = summary.estimates.truncated(metadata["target_precision"])
        measured["converged"] &= not (truncated & summary.layout.wanted).any()
    return PubResult(DataBin(**data, shape=data["evs"].shape), {**metadata, **measured})


def _route(summary: Any, metadata: dict[str, Any]) -> type[Route]:
    """The route that speaks for a summary. It has spoken for each of some pooled states."""
    return Route if isinstance(summary, PooledStates) else ROUTES[metadata["route"]]


def summary_of(result: PubResult) -> Any:
    """The summary that a result carries."""
    stored = result.metadata["statistics"]
    content = {key: each for key, each in stored.items() if key not in (_COVARIANCE, _WIDTH)}
    if content.get("kind") == KIND:
        return PooledStates.from_dict(content)
    return ROUTES[result.metadata["route"]].formats.summary(content)


def plain(values: np.ndarray) -> Any:
    """A float for a single value, else the array."""
    return values if np.ndim(values) else float(values)


def merge_results(results: Iterable[PubResult]) -> PubResult:
    """Pool independent results of the same problem into one with smaller errors.

    Args:
        results: Of :meth:`ImaginaryTimeEstimator.run`, :meth:`Expansion.reconstruct` or
            :func:`thermal_expectation`.

    Returns:
        One result, as if all the shots had been taken in one run.

    Raises:
        ValueError: They are of different problems, routes or simulators, or share their random
            numbers.
    """
    listed = list(results)
    if not listed or not all("statistics" in getattr(each, "metadata", ()) for each in listed):
        raise ValueError(
            "merge_results takes a list of this estimator's PubResults, such as "
            '[job.result()[0] for job in jobs]. Those of method="tpq" from version 0.2.0 hold no '
            "sums to merge."
        )
    if len(routes := sorted({repr(each.metadata["route"]) for each in listed})) > 1:
        raise ValueError(
            f"These results are of different problems: the routes {' and '.join(routes)} keep "
            "different sums, which cannot be pooled. Merge each route's results, and average what "
            "that gives with the weights 1 / stds**2."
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
    for finding in _route(summary, metadata).caveats(summary):
        warn(sentence(finding))
    # They share one noise model, whose error no number of shots reduces.
    shared = {
        name: np.min(errors, axis=0)
        for name in ("noise_stds", "log_norm_noise_stds")
        if (errors := [each.data[name] for each in listed if name in each.data])
    }
    merged = with_fields(merged, **{**shared, **merged.data, **_released_truncation(listed)})
    thermal = [_thermal_qubits(each) for each in listed if "log_partition" in each.data]
    return with_partition(merged, float(np.fmax.reduce(thermal))) if thermal else merged


def _released_truncation(results: list[PubResult]) -> dict[str, np.ndarray]:
    """Version 0.2.0 had bare edges, and a rule for their errors. Its results keep those."""
    if any(each.metadata["statistics"]["version"] > 1 for each in results):
        return {}
    names = [name for name in results[0].data if name.endswith("truncation_errors")]
    return {name: np.fmin.reduce([each.data[name] for each in results]) for name in names}


def _thermal_qubits(result: PubResult) -> float:
    """Version 0.2.0 did not store them, but its values tell unless all are NaN."""
    told = np.ravel(result.data.log_partition - result.data.log_norms) / np.log(2)
    return float(result.metadata["statistics"].get(_WIDTH, np.fmax.reduce(told.round())))


def with_partition(result: PubResult, width: float) -> PubResult:
    """A thermal result. Z is 2^width times the norm, so every error of ln norm is one of ln Z."""
    errors = {
        name.replace("log_norm", "log_partition"): values
        for name, values in result.data.items()
        if name.startswith("log_norm_")
    }
    data = with_fields(
        result, log_partition=result.data.log_norms + width * np.log(2), **errors
    ).data
    statistics = {**result.metadata["statistics"], _WIDTH: width}
    return PubResult(data, {**result.metadata, "statistics": statistics})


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
