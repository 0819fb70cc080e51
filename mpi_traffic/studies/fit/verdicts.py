"""What must be said of a fitted model, whether it flatters or not. All rules are fixed here."""

import itertools
import math
from collections.abc import Iterator, Sequence

from mpi_traffic.analysis.scores import INTERPOLATION, Fields, Scorer, interpolated, unit_of
from mpi_traffic.loading.case import Case
from mpi_traffic.studies.fit.outcome import Fitted, parts

# Scores within this part of each other count as alike.
ALIKE = 0.01
# These two are parts of the way from one bound to the other.
ON_BOUND, WIDEST_DETERMINED = 0.01, 0.25
LARGEST_DETERMINED_RATIO = 2
PARTS = 5


def tolerance(model: Fitted) -> float:
    """For n independent errors, scores within 2/n are alike at 95%. A time counts as one error."""
    return max(ALIKE, 2 / Scorer(model.case).known(model.problem.target).any(axis=1).sum())


def as_good(model: Fitted) -> dict[str, tuple[float, float]]:
    """For each key, its lowest and highest value that scores alike, as far as the search shows."""
    limit, seen, spans = model.score * (1 + tolerance(model)), model.findings.seen, {}
    for k, (key, bounds) in enumerate(model.problem.bounds.items()):
        places = [point[k] for point, found in seen.items() if found.score <= limit]
        for pair in itertools.pairwise(model.findings.scans[k]):
            (low, inside), (high, outside) = sorted((seen[point].score, point[k]) for point in pair)
            if low <= limit < high:
                places.append(inside + (outside - inside) * (limit - low) / (high - low))
        spans[key] = bounds.value(min(places)), bounds.value(max(places))
    return spans


def verdicts(model: Fitted, models: Sequence[Fitted], scored: Case) -> list[str]:
    if model.failure:
        return [f"has no score, as it fails on the whole span: {model.failure}", *_values(model)]
    against = [_against(model, INTERPOLATION, interpolated(scored), scored)]
    for local in models:
        if local.is_local_baseline and not model.is_local_baseline:
            against.append(_against(model, local.name, local.readings, scored))
            if not local.failure and _is_held_back(local):
                against.append(
                    f"{local.name} may be too weak a baseline: its own fit ended at a bound, "
                    "beside candidates that fail, or before it had settled"
                )
    return [*against, *_against_smoothing(model, scored), *_values(model), *_search(model)]


def _against_smoothing(model: Fitted, scored: Case) -> Iterator[str]:
    if not (control := model.control):
        return
    name = f"{control.name} on cells of {control.dx:.3g} {unit_of(scored, 'length')}".rstrip()
    if control.failure:
        yield f"cannot be compared with {name}, which fails: {control.failure}"
        return
    scorer, target = Scorer(scored), model.problem.target
    own, other = (scorer.mean_error(run.readings, target) for run in (model, control))
    outcome = _outcome(own, other)
    yield (
        f"{outcome} {name} in {target}: {own:.3g} against {other:.3g}; that grid only smooths"
        + ("" if outcome == "beats" else ", so the fit is no evidence of looking ahead")
    )


def _outcome(own: float, other: float) -> str:
    if own < other * (1 - ALIKE):
        return "beats"
    return "is no better than" if own <= other else "LOSES to"


def _is_held_back(model: Fitted) -> bool:
    on_a_bound = any(map(_bound_at, model.findings.best))
    return on_a_bound or bool(_failing_neighbours(model)) or not model.findings.settled


def _failing_neighbours(model: Fitted) -> dict[str, float]:
    """By key, a value at which a scan fails straight after one that scores like the best."""
    limit, seen, found = model.score * (1 + tolerance(model)), model.findings.seen, {}
    for key, scan in zip(model.problem.bounds, model.findings.scans, strict=True):
        for pair in itertools.pairwise(scan):
            better, worse = sorted(pair, key=lambda point: seen[point].score)
            if seen[better].score <= limit and seen[worse].failure:
                found[key] = model.problem.values(worse)[key]
    return found


def _against(model: Fitted, name: str, baseline: Fields, scored: Case) -> str:
    target, scorer = model.problem.target, Scorer(scored)
    own, other = scorer.mean_errors(model.readings), scorer.mean_errors(baseline)
    if math.isnan(other[target]):
        return f"cannot be compared with {name}, which gives no {target}"
    outcome = _outcome(own[target], other[target])
    spans = [part for part in parts(scored, PARTS) if part.known(target).any()]
    wins = sum(p.mean_error(model.readings, target) < p.mean_error(baseline, target) for p in spans)
    figures = f"{own[target]:.3g} against {other[target]:.3g} {unit_of(scored, target)}".rstrip()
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


def _values(model: Fitted) -> Iterator[str]:
    failing = _failing_neighbours(model)
    for key, (low, high) in as_good(model).items():
        bounds, value = model.problem.bounds[key], model.values[key]
        if side := _bound_at(bounds.place(value)):
            yield f"{key} = {value:.4g} sits on its {side} bound: a better value may lie beyond"
        if key in failing:
            yield (
                f"{key} = {value:.4g} may be held by candidates that fail, as at "
                f"{failing[key]:.4g}, and not by the data"
            )
        places = bounds.place(low), bounds.place(high)
        wide = places[1] - places[0] > WIDEST_DETERMINED
        held_by_a_bound = not side and any(map(_bound_at, places))
        if wide or held_by_a_bound or 0 < LARGEST_DETERMINED_RATIO * low <= high:
            yield (
                f"{key} is not determined by the data: values from {low:.3g} to {high:.3g} "
                f"score within {tolerance(model):.0%} of the best"
                + (", right up to a bound" if held_by_a_bound else "")
            )
    macro, eta = model.case.macro[0], model.case.kernel.eta
    dx = model.case.grid(macro.dx).dx
    if model.case.macro_models[0].law.looks_ahead and eta is not None and eta < 2 * dx:
        yield (
            f"kernel.eta is under two cells of {dx:.3g}, so the grid blurs it, and a gain over a "
            "local model may be the scheme's smoothing: lower macro.dx"
        )


def _search(model: Fitted) -> Iterator[str]:
    seen = model.findings.seen
    if not model.findings.settled:
        yield "the search had not settled, so better values may exist: raise fit.generations"
    if failures := [found.failure for found in seen.values() if found.failure]:
        yield f"{len(failures)} of {len(seen)} candidates failed. The first: {failures[0]}"
