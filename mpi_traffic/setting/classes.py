"""From the road of all traffic to that of each class.

V is a function of the load. An end wants it as one of its own density, and gets it so.
"""

from collections.abc import Sequence
from dataclasses import replace

from mpi_traffic.case.data import CaseData
from mpi_traffic.formulas.formula import Formula, Node
from mpi_traffic.grid import Grid
from mpi_traffic.problem.ends import End, OneOfSeveral
from mpi_traffic.problem.road import Road
from mpi_traffic.problem.state import Driver
from mpi_traffic.setting.initial import Mix
from mpi_traffic.setting.road import CLEAR, seen_from, slicer, with_densities

# In place of a speed of 0, so that it can be divided by.
CRAWL = 1e-30


def mix_of(case: CaseData) -> Mix:
    """Of a case with classes, or of one of those. In the solvers' units."""
    return Mix(*(f.scaled(1.0, t=case.scales.time) for f in (case.share, case.mean_size)))


def with_mixed_ends(road: Road, mix: Mix) -> Road:
    """For the road of all traffic, once those of the classes are made from it."""
    if not (road.upstream and road.downstream):
        return road
    upstream, downstream = (
        _counted(end, mix.mean_size.substitute(x=_place(road, end)), road)
        for end in (road.upstream, road.downstream)
    )
    return replace(road, upstream=upstream, downstream=downstream)


def flow_per_load(classes: Sequence[CaseData], speeds: Sequence[Formula]) -> Formula:
    """Of steady traffic in which the shares are those of the flow: 1/Σ(share × size/V)."""
    total: Node = 0.0
    for each, V in zip(classes, speeds, strict=True):
        load = mix_of(each).share.combined("*", each.own_class.size).tree
        total = ("+", total, ("/", load, ("max", V.tree, CRAWL)))
    return replace(speeds[0], tree=("/", 1.0, total))


def road_of_class(road: Road, case: CaseData, driver: Driver, carried: Formula) -> Road:
    """`case` is the class, and `carried` the `flow_per_load` of all."""
    mix = mix_of(case)
    initial_on = slicer(case, driver, mix)
    shares = (mix.share.substitute(x=0.5 * (ramp.start + ramp.end)) for ramp in road.on_ramps)
    own = replace(
        with_densities(case, road, driver.V, road.typical),
        size=case.own_class.size,
        initial_on=initial_on,
        initial=initial_on(Grid(road.start, road.end, 1)),
        on_ramps=tuple(
            replace(ramp, flow=ramp.flow.combined("*", share))
            for ramp, share in zip(road.on_ramps, shares, strict=True)
        ),
    )
    upstream, downstream = (
        end and _end_of_class(end, own, case, driver.V, carried)
        for end in (road.upstream, road.downstream)
    )
    return replace(own, upstream=upstream, downstream=downstream)


def _end_of_class(end: End, road: Road, case: CaseData, speed: Formula, carried: Formula) -> End:
    place = _place(road, end)
    share, mean_size, there = (formula.substitute(x=place) for formula in (*mix_of(case), speed))
    if end.density:
        there = there.with_density(end.density.combined("*", mean_size).tree)
        return replace(end, density=end.density.combined("*", share), V=there)
    # At the entrance each class presses as if it were alone, and the inlet rations the room.
    size = Formula.of_number(road.size, "t")
    per_load = (
        Formula.of_number(1 / road.size, "t") if end.upstream else share.combined("/", mean_size)
    )
    return replace(
        end,
        V=there.with_density(("*", "rho", size.tree)),
        seen=seen_from(place, case, road, carried) if end.upstream else (),
        mixed=OneOfSeveral(carried.substitute(x=place), share, per_load),
    )


def _counted(end: End, size: Formula, road: Road) -> End:
    """From an end whose V sees a load, and whose vehicles have this size at each time."""
    speed, *seen = (V.with_density(("*", "rho", size.tree)) for V in (end.V, *end.seen))
    densities = end.densities / size.at(road.sample_times).min()
    return replace(end, V=speed, seen=tuple(seen), densities=densities)


def _place(road: Road, end: End) -> float:
    return (road.start if end.upstream else road.end) + CLEAR * road.length
