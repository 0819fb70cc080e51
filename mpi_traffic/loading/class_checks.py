"""What must hold for the [[class]] tables of a case."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpi_traffic.case import tables, values
from mpi_traffic.case.document import Document
from mpi_traffic.case.parameters import Varying
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.loading.case import Case
from mpi_traffic.models import meetings
from mpi_traffic.models.laws import LAWS
from mpi_traffic.setting.classes import mix_of
from mpi_traffic.setting.ranges import require_within
from mpi_traffic.setting.road import CLEAR, jumps_of
from mpi_traffic.setting.samples import samples

# Three thirds may be typed to ten digits.
ROUNDING = 1e-9
# Beyond these, one class would vanish in the round-off of the load.
SMALLEST, LARGEST = 1e-3, 1e3


def read_classes(entries: Sequence[Document]) -> tuple[tables.VehicleClass, ...]:
    found: dict[str, tables.VehicleClass] = {}
    for entry in entries:
        if "name" not in entry:
            raise tables.missing("class.name")
        name = values.read("class.name", entry["name"], values.name)
        if name.lower() in found:
            raise refusal("class.name", name, "is used twice; give each [[class]] its own name")
        found[name.lower()] = table = tables.read_table(tables.VehicleClass, entry, f"class.{name}")
        if not SMALLEST <= table.size <= LARGEST:
            remedy = f"give a number from {SMALLEST:g} to {LARGEST:g}, where a car has 1"
            raise refusal(f"class.{name}.size", table.size, f"is out of range; {remedy}")
    if len(rest := [table.name for table in found.values() if table.share is None]) > 1:
        raise InputError(
            f"class.{rest[1]}.share is missing, and so is class.{rest[0]}.share; "
            "give a share to every class but one, which takes the rest"
        )
    return tuple(found.values())


def check_models(case: Case) -> None:
    """Needs no default, so it comes first."""
    if not case.class_tables:
        return
    if case.model.kind:
        meetings.check_rule_takes_classes(case)
    usable = ", ".join(name for name, law in LAWS.items() if law.takes_classes)
    for macro in case.macro:
        if not LAWS[macro.model].takes_classes:
            complaint = f"has no form with classes; use one of {usable}, or remove [[class]]"
            raise refusal("macro.model", macro.model, complaint)
        if macro.g not in (None, "rho"):
            raise refusal("macro.g", macro.g, "has no form with classes; remove it, or [[class]]")
    if case.state == "headway":
        complaint = "has no form with classes; give initial.speed, or remove [[class]]"
        raise refusal("initial.headway", case.initial.headway, complaint)


def check_shares(case: Case) -> None:
    """At all places and times. It comes before the road is built from them."""
    given = {
        f"class.{each.own_class.name}.share": each
        for each in case.classes
        if each.own_class.share is not None
    }
    if not given:
        return
    shares = {key: each.share for key, each in given.items()}
    spans = {"x": (case.road.start, case.road.end), "t": (0.0, case.time.end)}
    axes = {
        variable: samples(shares.values(), variable, *span, jumps_of(shares, variable, *span))
        for variable, span in spans.items()
    }
    x, t = (axis.ravel() for axis in np.meshgrid(*axes.values()))
    where = {v: at for v, at in zip("xt", (x, t), strict=True) if case.mean_size.uses(v)}
    total = np.zeros_like(x)
    for key, each in given.items():
        require_within(key, each.own_class.share, found := each.share.at(x, t), 1, where)
        total += found
    has_rest = len(given) < len(case.classes)
    excess = total - 1 if has_rest else np.abs(total - 1)
    if excess[worst := excess.argmax()] > ROUNDING:
        listed = " and ".join(f"{key} = {each.own_class.share!r}" for key, each in given.items())
        place = "".join(f", at {variable} = {at[worst]:g}" for variable, at in where.items())
        remedy = "lower them" if has_rest else "leave one out, and that class takes the rest"
        raise InputError(
            f"the shares add up to {total[worst]:.10g}{place}, where all traffic is 1: "
            f"{listed}; {remedy}"
        )


def cautions(case: Case) -> Iterator[str]:
    if not case.classes:
        return
    road = case.solved_road
    if (
        road.downstream
        and road.downstream.flow
        and any(c.share.uses("x", "t") for c in case.classes)
    ):
        yield (
            "the queue that holds the exit to downstream.flow is worked out for the shares at "
            "road.end, and less may leave if another mix arrives; give the shares there those of "
            "the traffic that arrives"
        )
    written = case.document.get("parameters", {})
    for name, given in case.parameters.items():
        kind = str(written[name].get("value")).lower() if isinstance(given, Varying) else ""
        if kind.startswith(("jam", "capacity")) and set(road.sizes) != {1}:
            yield (
                f"parameters.{name} is estimated in vehicles, but rho in a speed is the load; "
                f"multiply {name} by the mean size in the formula, or fit it"
            )
    for each in case.classes if road.upstream and road.upstream.flow else ():
        start, times = road.start + CLEAR * road.length, road.sample_times
        comes = mix_of(each).share.at(start, times).any()
        if comes and not each.driver.V.at(0.0, start, times).any():
            yield (
                f"class {each.own_class.name} never moves at the entrance, and so blocks it for "
                "all; give it a speed there, or a share of 0"
            )
