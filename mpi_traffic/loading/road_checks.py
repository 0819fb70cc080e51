"""What must hold between the keys of units, ends, ramps and detectors."""

from mpi_traffic import limits
from mpi_traffic.case import tables
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.loading.case import Case


def check_keys(case: Case) -> None:
    """Needs no formula, so it comes before the road is built."""
    if case.has_units:
        _check_units(case)
    for name in filter(lambda name: getattr(case, name), tables.ENDS):
        _check_end(case, name, tables.as_dict(getattr(case, name)))
    for k, ramp in enumerate(case.ramp):
        _check_ramp(case.road, f"ramp.{k}", ramp)
    _check_detectors(case.road, case.output.detectors)
    if case.measured and case.measured.ramps:
        _check_count_ramps(case)


def _check_count_ramps(case: Case) -> None:
    for model in (model for model in case.models if not model.takes_count_ramps):
        complaint = (
            f"adds traffic in proportion to the flow, which {model.name} cannot; "
            "use a [[macro]] such as lwr alone, or give [[ramp]] tables in its place"
        )
        raise refusal("measured.ramps", "counts", complaint)


def _check_units(case: Case) -> None:
    remedy = "remove [units] and model.top_speed, or choose another model"
    if case.state == "headway":
        complaint = f"does not go with headways, which are dimensionless; {remedy}"
        raise refusal("model.top_speed", case.model.top_speed, complaint)
    needs_law = case.vehicles.has_meetings and case.vehicles.follows_speed_law
    for model in case.macro_models:
        if not model.law.takes_units:
            raise refusal("macro.model", model.table.model, f"is dimensionless; {remedy}")
        needs_law = needs_law or model.obeys_speed_law(model.table)
    is_shared = any(each.own_class.speed is None for each in case.each_class)
    if needs_law and is_shared and "speed" not in case.document.get("model", {}):
        raise tables.missing("model.speed", ", and its default is dimensionless")


def _check_end(case: Case, name: str, keys: dict[str, float | str]) -> None:
    if case.road.ends != "open":
        raise refusal("road.ends", case.road.ends, f'has no [{name}]; set it to "open"')
    if "density" in keys and "flow" in keys:
        raise refusal(f"{name}.flow", keys["flow"], f"comes with {name}.density; keep one")
    if "density" not in keys and "flow" not in keys:
        raise tables.missing(f"{name}.density", f", and so is {name}.flow")
    if "queue" in keys and (name != "upstream" or "flow" not in keys):
        remedy = "give upstream.flow, or remove it" if name == "upstream" else "remove it"
        raise refusal(f"{name}.queue", True, f"needs a flow that wants to enter; {remedy}")
    other = "headway" if case.state == "speed" else "speed"
    if other in keys:
        remedy = f"give {name}.{case.state} instead"
        raise refusal(f"{name}.{other}", keys[other], f"is not used by this model; {remedy}")
    if "flow" in keys and case.state == "headway":
        raise refusal(f"{name}.flow", keys["flow"], f"needs a speed; give {name}.density instead")
    carries_state = case.state in keys or case.vehicles.has_speed_law or keys.get("density") == 0
    if not carries_state and getattr(case.initial, case.state) is None and not case.profile:
        raise tables.missing(f"{name}.{case.state}")


def _check_ramp(road: tables.Road, name: str, ramp: tables.Ramp) -> None:
    _require_on_road(road, f"{name}.start", ramp.start)
    _require_on_road(road, f"{name}.end", ramp.end)
    if not ramp.end - ramp.start > 1e-9 * road.length:
        raise refusal(f"{name}.end", ramp.end, f"is not beyond its start {ramp.start:g}; raise it")
    if ramp.flow is None and ramp.share is None:
        raise InputError(f"{name}.flow is missing; give an on-ramp a flow, or an off-ramp a share")
    if ramp.flow is not None and ramp.share is not None:
        complaint = f"comes with {name}.flow; keep one, or make two [[ramp]] tables"
        raise refusal(f"{name}.share", ramp.share, complaint)
    for key in filter(
        tables.as_dict(ramp).__contains__, ("queue", "meter") if ramp.flow is None else ()
    ):
        complaint = "needs a flow that wants to join, and an off-ramp has none; remove it"
        raise refusal(f"{name}.{key}", getattr(ramp, key), complaint)
    if not 0 <= (ramp.share or 0) <= 1:
        raise refusal(f"{name}.share", ramp.share, "is not a share; give a number from 0 to 1")


def _check_detectors(road: tables.Road, places: tuple[float, ...]) -> None:
    if len(places) > limits.DETECTORS:
        raise refusal(
            "output.detectors", places, f"are too many; keep at most {limits.DETECTORS:,}"
        )
    if len(set(places)) < len(places):
        raise refusal("output.detectors", list(places), "repeats a place; list each once")
    for place in places:
        _require_on_road(road, "output.detectors", place)


def _require_on_road(road: tables.Road, key: str, place: float) -> None:
    if not road.start <= place <= road.end:
        raise refusal(key, place, f"is off the road; keep it from {road.start:g} to {road.end:g}")
