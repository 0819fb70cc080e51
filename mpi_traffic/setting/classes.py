"""From the road of all traffic to that of each class.

V is a function of the load. An end wants it as one of its own density, and gets it so.
"""

from dataclasses import replace

from mpi_traffic.case.data import CaseData
from mpi_traffic.formulas.formula import Formula
from mpi_traffic.grid import Grid
from mpi_traffic.problem.ends import End
from mpi_traffic.problem.road import Road
from mpi_traffic.problem.state import Driver
from mpi_traffic.setting.initial import Mix
from mpi_traffic.setting.road import CLEAR, CURVE_SAMPLES, seen_from, slicer, with_densities


def mix_of(case: CaseData) -> Mix:
    """Of a case with classes, or of one of those. In the solvers' units."""
    return Mix(*(f.scaled(1.0, t=case.scales.time) for f in (case.share, case.mean_size)))


def with_mixed_ends(road: Road, mix: Mix) -> Road:
    """For the road of all traffic."""
    if not (road.upstream and road.downstream):
        return road
    upstream, downstream = (
        _counted(end, mix.mean_size.substitute(x=_place(road, end)), road)
        for end in (road.upstream, road.downstream)
    )
    return replace(road, upstream=upstream, downstream=downstream)


def road_of_class(road: Road, case: CaseData, driver: Driver) -> Road:
    """`case` is the class."""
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
        end and _end_of_class(end, own, case, driver.V, mix)
        for end in (road.upstream, road.downstream)
    )
    return replace(own, upstream=upstream, downstream=downstream)


def _end_of_class(end: End, road: Road, case: CaseData, speed: Formula, mix: Mix) -> End:
    place = _place(road, end)
    share, mean_size, there = (formula.substitute(x=place) for formula in (*mix, speed))
    if end.density:
        there = there.with_density(end.density.combined("*", mean_size).tree)
        return replace(end, density=end.density.combined("*", share), V=there)
    assert end.flow
    if not end.upstream:  # One queue holds back all classes.
        return replace(end, share=share)
    # Its pressing density is that of the class alone. The inlet then rations the room.
    alone = replace(
        end,
        flow=end.flow.combined("*", share),
        V=there,
        seen=seen_from(place, case, road, speed),
        densities=road.densities(CURVE_SAMPLES),
    )
    return _counted(alone, Formula.of_number(road.size, "t"), road)


def _counted(end: End, size: Formula, road: Road) -> End:
    """From an end whose V sees a load, and whose vehicles have this size at each time."""
    speed, *seen = (V.with_density(("*", "rho", size.tree)) for V in (end.V, *end.seen))
    densities = end.densities / size.at(road.sample_times).min()
    return replace(end, V=speed, seen=tuple(seen), densities=densities)


def _place(road: Road, end: End) -> float:
    return (road.start if end.upstream else road.end) + CLEAR * road.length
