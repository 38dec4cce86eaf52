"""What each kind of finding says."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from string import Formatter
from typing import Any, NamedTuple

from ..backends.queries import REPLAY_WARNING
from ..exceptions import OutOfReachError
from ..findings import Finding


class Wording(NamedTuple):
    """Templates over a finding's facts, and over ``precision``, ``cap`` and ``samples``.

    ``{shots:count}`` is a count for people, and ``{flag:yes|no}`` chooses by a flag.
    """

    fact: str
    remedy: str = ""


_BLIND = "{blind: Where the norm cannot be told from zero, evs are NaN and stds infinite.|}"
_MITIGATED = "{mitigated: with the estimator's twirling and resilience options|}"

#: Refusals and early stops for cost. One of ``STEPS`` follows each.
COSTS = {
    "best_case": "The precision {precision:.3g} needs at least {needed:count} shots even in the "
    "best case, but max_shots is {cap:count}.",
    "fewest_replicas": "An error bar takes {replicas} replicas for each parameter value, and so at "
    "least {needed:count} shots" + _MITIGATED + ", but max_shots is {cap:count}.",
    "fewest_settings": "On an estimator, region_size={size} needs at least {needed:count} shots to "
    "measure each of its settings" + _MITIGATED + ", but max_shots is {cap:count}.",
    "too_slow": "{what} would take about {seconds:.2g} s of classical work, past the limit of "
    "{limit:count} s.",
    "too_large": "{what} would take about {gb:.2g} GB of memory, past the limit of {limit:.0f} GB.",
    "too_many_operations": "The evolution takes about {operations:.3g} operations, past the limit "
    "of {limit:count}.",
    "too_many_terms": "On {qubits} qubits, the fold spreads over {terms:.2g} terms or more, past "
    "the limit of max_terms={limit:count}.",
    "region_too_large": "region_size={size} is past the limit of {limit} qubits in a region, which "
    "is diagonalized as a matrix.",
    "too_many_neighbours": "H has no small regions: it couples a qubit to {neighbours} others, and "
    "the limit for region_size is {limit} neighbours.",
    "all_to_all": "H has no small regions: it couples each of its {qubits} qubits to all others, "
    "and the limit for that with a smaller region_size is {limit} qubits.",
    "wide_term": "{observable:An observable|H} has a term on {qubits} qubits, which no region of "
    "region_size={size} holds. It needs region_size={qubits} or more, and the limit is {limit}.",
    "too_many_regions": "region_size={size} gives too many regions for this H and these "
    "observables: they pass the limit of {limit:count} {what}.",
    "short": "Stopped after {spent:count} shots: the precision {precision:.3g} is projected to "
    "need {blind:at least|about} {needed:count} shots, and max_shots is {cap:count}." + _BLIND,
    "norm_unseen": "Stopped after {spent:count} shots: a run spends {share:.0%} of max_shots on "
    "looking for a norm, and this state has too little of what the evolution amplifies." + _BLIND,
    "error_floor": "Stopped after {spent:count} shots: no number of them would reach the "
    "precision." + _BLIND,
    "rounding": "Stopped after {replicas:count} replicas: at max_terms={limit:count} the precision "
    "{precision:.3g} is out of reach.",
}

#: What to do next, which ``steps`` has checked.
STEPS = {
    "use_auto": "Use {use_auto}: it {regions:expands over regions|takes the whole system}, and "
    "is within reach{sure:| from a start of low energy}.",
    "raise_cap": "Raise max_shots to {shots:count}{auto:, with {use_auto}|}.",
    "lower_beta": "Lower beta{auto:, with {use_auto}|}: the precision is within reach up to "
    "beta={beta:g}{auto:, and may be further from a start of low energy|}.",
    "nothing_will": "No route reaches this precision within the limits"
    "{evolves:, even at a far lower beta|}.",
}

#: Refusals and early stops that no other route avoids.
STOPS = {
    "inexact_fold": Wording(
        "precision=0 needs an exact fold, but an operator has more than max_terms={limit:count}.",
        "Raise max_terms, or give a positive precision.",
    ),
    "measures_mid_circuit": Wording(
        "These circuits measure in mid-circuit, which some backends cannot do.",
        "{other} needs no such measurement.",
    ),
    "unconverged": Wording(
        "The run ended before all values met the precision {precision:.3g}.",
        "stds and the other stated errors show by how much.",
    ),
    "no_mid_circuit": Wording(
        "StatevectorSampler cannot measure mid-circuit.",
        'Add options={{"route": "shadow"}}, which needs no such measurement.',
    ),
    "cannot_project": Wording(
        "The option sector needs the whole system's fold: {regions:regions|randomized circuits} "
        "cannot project.",
        '{regions:Leave region_size unset. |}On a sampler, add options={{"route": "shadow"}}.',
    ),
    "wide_projector": Wording(
        "An observable has a term with projectors on more qubits than the limit of 12. Only the "
        "reweighting of bit strings reads those.",
        "It needs H and observables that are diagonal, a sampler or a backend, and none of the "
        "options basis, noise, region_size, resilience_level, sector and trotter_steps.",
    ),
    "wide_statevector": Wording(
        "StatevectorEstimator on {qubits} qubits would take about {gb:.2g} GB of memory, past the "
        "limit of {limit:.0f} GB.",
        'Wrap Aer\'s estimator with method="matrix_product_state", or a sampler.',
    ),
    "few_samples": Wording("samples={samples} is too few for this problem." + _BLIND),
    "unfinished_round": Wording(
        "Stopped, since the checkpoint's unfinished round would bring the run to {needed:count} "
        "shots or more, and max_shots is {cap:count}.",
        "Raise it to go on.",
    ),
    "trajectories": Wording(
        "Stopped after {evaluations} evaluations: the estimator's noise trajectories scatter too "
        "much for the precision.",
        "Ask for a coarser one.",
    ),
    "round_off": Wording(
        "The state overlaps so little with what the evolution amplifies that its norm is lost in "
        "floating-point round-off: stds show it, and evs are NaN where nothing is left.",
        "Lower beta, or start from another state.",
    ),
    "single_precision": Wording(
        "The estimator computes in single precision, whose round-off stds show.",
        'For smaller errors set Aer\'s precision="double", or lower beta.',
    ),
    "scatter": Wording(
        "At precision=0 the estimator gave two values for the same observable, so it is not "
        "exact. stds allow for that.",
        "Give a positive precision.",
    ),
    "repeats": Wording(
        "The estimator's replicas repeat each other: it seems to have a fixed seed, so all its "
        "PUBs replay the same random numbers. stds count them as one.",
        "Leave it unseeded, or pass precision=0 if it is exact.",
    ),
}

#: What a result's error bars leave out, whether or not they meet the precision.
CAVEATS = {
    "replays": Wording(REPLAY_WARNING),
    "readout_shortfall": Wording(
        "Runtime's readout mitigation undoes too little of this device's readout errors. That may "
        "leave a bias of {bias:.2g}, which is more than stds and no part of them. Use qubits with "
        "better readout, or a sampler with this library's option resilience_level=1."
    ),
    "truncation": Wording(
        "With region_size={size} the truncation error is up to {error:.2g}, larger than "
        "{aim:the precision|a thousandth of the value's range}{aim_text}, from "
        "beta={beta:.3g} on. It is in {field}, not in stds."
    ),
    "unmitigated": Wording(
        "The device's reported errors may move a value by up to {bias:.2g}, past the precision "
        "{precision:.3g}, and stds does not include that.",
        'Add options={{"resilience_level": 2}} to mitigate them, or 0 to run without this warning.',
    ),
    "too_noisy": Wording(
        "By its reported errors, the device may lose {loss:.0%} of an observable in this circuit. "
        "Folds then leave little to extrapolate from, and extrapolation_errors may be too small.",
        "Shorten the circuit, or choose better qubits.",
    ),
    "extrapolation": Wording(
        "Extrapolating to zero noise may leave an error of up to {error:.2g}, far past the "
        "precision. It is in extrapolation_errors, not in stds.",
        "{line:Fit a parabola with noise_factors=(1, 3, 7), or shorten|Shorten} the circuit.",
    ),
    "amplified_noise": Wording(
        "The norm grows with the noise: errors lead to states below the start's, and the evolution "
        "amplifies them. So extrapolation_errors reach {error:.2g}.",
        "Lower beta, or name the start's particle number, spin or parity with the option sector.",
    ),
    "unseen_strings": Wording(
        "From beta={beta:.3g} on, the values and stds hold only for the bit strings seen. H has "
        "strings up to {gap:.3g} lower, and one shot of them would outweigh the rest.",
        "If the start cannot hold them, the values are right. Ruling them out takes about "
        "{needed:count} shots, and fewer at a lower beta.",
    ),
    "swamped": Wording(
        "If H is lower at another particle number, spin or parity than the start's, that swamps "
        "the fold.",
        "Then name the start's with the option sector.",
    ),
    "outside_sector": Wording(
        "The start shows no weight in the sector, or too little on its lowest levels, so its evs "
        "are NaN.",
        "Start from a state that has the sector's eigenvalues.",
    ),
}

#: Rows of a printed plan, which the kind names.
NOTES = {
    "good_start": Wording("a low-energy state takes far fewer shots: plan(..., probe=n) tells"),
    "mitigation": Wording("{markup:.3g} shots run for each one, counted above"),
    "draws": Wording(
        "nearly all cancel and need no shot; {draws:.0f} count as one, for the time they take"
    ),
    "waits": Wording("cancelling their decay takes {overhead:.3g} times the shots"),
}

SENTENCES = (
    {kind: Wording(text) for kind, text in (COSTS | STEPS).items()} | STOPS | CAVEATS | NOTES
)

#: Why a truncation error is large, by the fact ``cause``.
_CAUSES = {
    "round_off": "It is round-off: the start is almost orthogonal to the lowest states.",
    "correlations": "The start has long-range correlations, beyond the regions' reach.",
    "divergence": "The series does not converge there: its steps do not shrink.",
    "slow": "The series converges too slowly.",
    "wiring": "The circuit ties together qubits that are far apart in H, and no region holds them.",
    "weak_terms": "H has weak long-range terms, which regions hold only as mean fields.",
    "loops": "H has loops, or ways between an observable's qubits, that no region holds.",
}


class _Formatter(Formatter):
    def format_field(self, value: Any, format_spec: str) -> Any:
        if "|" in format_spec:
            return format_spec.split("|")[not value]
        return count_text(value) if format_spec == "count" else format(value, format_spec)


def count_text(count: float) -> str:
    """A count for people: 12,345 or 1.2e+12."""
    return f"{count:,.0f}" if count < 1e9 else f"{count:.2g}"


def wording(finding: Finding, **context: Any) -> Wording:
    """The finding's sentences, filled in."""
    facts = {"use_auto": 'options={"route": "auto"}'} | finding.facts | context
    if finding.kind == "truncation":
        facts["aim_text"] = f" {facts['aim']:.3g}" if facts["aim"] else ""
    fact, remedy = (_Formatter().vformat(each, (), facts) for each in SENTENCES[finding.kind])
    if finding.kind == "truncation":
        none = "" if facts["next_size"] else "No region size within the limits will do."
        told = " ".join(filter(None, [fact, _CAUSES.get(facts["cause"]), none]))
        return Wording(told, _larger_regions(facts))
    return Wording(fact, remedy)


def sentence(finding: Finding, **context: Any) -> str:
    """The fact, and its remedy."""
    return " ".join(wording(finding, **context)).strip()


def _larger_regions(facts: dict[str, Any]) -> str:
    size = facts["next_size"]
    if size is None:
        return "Lower beta, or change the start."
    if facts["cause"]:
        return f"region_size={size} takes the whole system, and is exact."
    if facts["sure"]:
        return f"region_size={size} should do."
    return f"region_size={size} may do."


@contextmanager
def worded() -> Iterator[None]:
    """Turn a refusal into the error that users get, where no other route is to be advised."""
    try:
        yield
    except OutOfReachError as error:
        raise ValueError(sentence(error.finding)) from None
