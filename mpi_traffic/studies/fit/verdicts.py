"""What must be said of a fitted model, whether it flatters or not. All rules are fixed here."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from mpi_traffic.analysis.scores import Fields, Scorer, baselines, unit_of
from mpi_traffic.loading.case import Case
from mpi_traffic.studies.fit.findings import ALIKE
from mpi_traffic.studies.fit.outcome import Fitted, parts
from mpi_traffic.studies.search.unknowns import Bounds, Unknown, some_of

# These two are parts of the way from one bound to the other.
ON_BOUND, WIDEST_DETERMINED = 0.01, 0.25
LARGEST_DETERMINED_RATIO = 2
PARTS = 5
# A first row is suspect if it is so many times further from the next than rows usually are.
SUSPECT_START = 3


def verdicts(model: Fitted, models: Sequence[Fitted], scored: Case) -> list[str]:
    if model.failure:
        return [f"has no score, as it fails on the whole span: {model.failure}", *_values(model)]
    against = [_against(model, name, fields, scored) for name, fields in baselines(scored)]
    for local in models:
        if local.is_local_baseline and not model.is_local_baseline:
            against.append(_against(model, local.name, local.readings, scored))
            if not local.failure and _is_held_back(local):
                against.append(
                    f"{local.name} may be too weak a baseline: its own fit ended at a bound, "
                    "beside candidates that fail, or before it had settled"
                )
    return [
        *against,
        *_against_smoothing(model, scored),
        *_start(model.case),
        *_values(model),
        *_search(model),
    ]


def _against_smoothing(model: Fitted, scored: Case) -> Iterator[str]:
    if not (control := model.control):
        return
    name = f"{control.name} on cells of {control.dx:.3g} {unit_of(scored, 'length')}".rstrip()
    if control.failure:
        yield f"cannot be compared with {name}, which fails: {control.failure}"
        return
    scorer, target = Scorer(scored), model.problem.options.target
    own, other = (scorer.mean_error(run.readings, target) for run in (model, control))
    outcome = _outcome(own, other)
    yield (
        f"{outcome} {name} in {target}: {_figures(own, other)}; that grid only smooths"
        + ("" if outcome == "beats" else ", so the fit is no evidence of looking ahead")
    )


def _figures(own: float, other: float) -> str:
    """With as many digits as tell them apart."""
    digits = next((n for n in range(3, 9) if f"{own:.{n}g}" != f"{other:.{n}g}"), 3)
    return " against ".join(
        np.format_float_positional(figure, digits, fractional=False, trim="-")
        for figure in (own, other)
    )


def _outcome(own: float, other: float) -> str:
    if own < other * (1 - ALIKE):
        return "beats"
    return "is no better than" if own <= other else "LOSES to"


def _is_held_back(model: Fitted) -> bool:
    on_a_bound = any(map(_bound_at, model.findings.best))
    return on_a_bound or bool(_failing_neighbours(model)) or not model.findings.settled


def _failing_neighbours(model: Fitted) -> dict[int, float]:
    """By value, a place at which a scan fails straight after one that scores like the best."""
    limit, scores, found = model.score * (1 + model.findings.tolerance), model.findings.scores, {}
    for k, scan in enumerate(model.findings.scans):
        for pair in itertools.pairwise(scan):
            better, worse = sorted(pair, key=scores.__getitem__)
            if scores[better] <= limit and math.isinf(scores[worse]):
                found[k] = worse[k]
    return found


def _against(model: Fitted, name: str, baseline: Fields, scored: Case) -> str:
    target, scorer = model.problem.options.target, Scorer(scored)
    own, other = scorer.mean_errors(model.readings), scorer.mean_errors(baseline)
    if math.isnan(other[target]):
        return f"cannot be compared with {name}, which gives no {target}"
    outcome = _outcome(own[target], other[target])
    spans = [part for part in parts(scored, PARTS) if part.known(target).any()]
    wins = sum(p.mean_error(model.readings, target) < p.mean_error(baseline, target) for p in spans)
    figures = f"{_figures(own[target], other[target])} {unit_of(scored, target)}".rstrip()
    losses = [f"in {q}" for q in own if q != target and own[q] > other[q]]
    fitted = Scorer(scored, 0.0, scorer.start)
    if fitted.mean_error(model.readings, target) > fitted.mean_error(baseline, target):
        losses.append(f"in {target} on the fitted times")
    worse = " and ".join(losses)
    return (
        f"{outcome} {name} in {target}: {figures}, and ahead in {wins} of {len(spans)} parts of "
        "the held-out time" + (f"; it loses {worse}" if worse else "")
    )


def _bound_at(place: float) -> str:
    return "lower" if place < ON_BOUND else "upper" if place > 1 - ON_BOUND else ""


def _start(case: Case) -> Iterator[str]:
    """A run starts from its first row, so a bad one spoils the times that follow."""
    assert case.measurements and case.measured
    if case.measured.warm_up or case.initial.density is not None or case.initial.file:
        return
    for run in case.measurements.of_runs:
        changes = np.ma.masked_invalid(np.abs(np.diff(run.density, axis=0))).mean(axis=1)
        first, usual = changes.filled(0)[0], float(np.ma.median(changes))
        if first > SUSPECT_START * usual > 0:
            yield (
                f"the first row is unlike the next, with a change in density of "
                f"{_figures(first, usual)} as a rule, and may have bent the values: leave it out "
                "with measured.from, or with a measured.warm_up in which a wave can cross the road"
            )
            return


def _is_loose(model: Fitted, bounds: Bounds, k: int) -> tuple[bool, bool]:
    """Whether the data leave a value open, and whether they do so right up to a bound."""
    places = model.findings.spans[k]
    low, high = map(bounds.value, places)
    to_a_bound = not _bound_at(model.findings.best[k]) and any(map(_bound_at, places))
    wide = places[1] - places[0] > WIDEST_DETERMINED or 0 < LARGEST_DETERMINED_RATIO * low <= high
    return wide or to_a_bound, to_a_bound


def _of_a_number(model: Fitted, unknown: Unknown) -> Iterator[str]:
    key, bounds, _, (k,) = unknown
    value, findings = model.values[key], model.findings
    if side := _bound_at(findings.best[k]):
        yield f"{key} = {value:.4g} sits on its {side} bound: a better value may lie beyond"
    if k in (failing := _failing_neighbours(model)):
        yield (
            f"{key} = {value:.4g} may be held by candidates that fail, as at "
            f"{bounds.value(failing[k]):.4g}, and not by the data"
        )
    loose, to_a_bound = _is_loose(model, bounds, k)
    if loose:
        low, high = map(bounds.value, findings.spans[k])
        yield (
            f"{key} is not determined by the data: values from {low:.4g} to {high:.4g} "
            f"score within {findings.tolerance:.0%} of the best"
            + (", right up to a bound" if to_a_bound else "")
        )


def _of_many(model: Fitted, unknown: Unknown) -> Iterator[str]:
    best, failing = model.findings.best, _failing_neighbours(model)
    indices = range(len(best))
    for words, chosen in {
        "sits on a bound": [bool(_bound_at(place)) for place in best],
        "may be held by candidates that fail": [k in failing for k in indices],
        "is not determined by the data": [_is_loose(model, unknown.bounds, k)[0] for k in indices],
    }.items():
        if any(chosen[k] for k in unknown.indices):
            yield f"{unknown.key} {words} at {some_of(unknown, chosen)}"


def _values(model: Fitted) -> Iterator[str]:
    for unknown in model.problem.unknowns.keys:
        yield from (_of_many if unknown.varying else _of_a_number)(model, unknown)
    macro, eta = model.case.macro[0], model.case.kernel.eta
    dx = model.case.grid(macro.dx).dx
    if model.case.macro_models[0].law.looks_ahead and eta is not None and eta < 2 * dx:
        yield (
            f"kernel.eta is under two cells of {dx:.3g}, so the grid blurs it, and a gain over a "
            "local model may be the scheme's smoothing: lower macro.dx"
        )


def _search(model: Fitted) -> Iterator[str]:
    findings = model.findings
    if not model.findings.settled:
        yield "the search had not settled, so better values may exist: raise fit.steps"
    if failures := findings.failures:
        count = f"{len(failures)} of {len(findings.scores)}"
        yield f"{count} candidates failed. The first: {failures[0]}"
