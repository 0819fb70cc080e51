"""What drives a run on measurements: the first row and the two end stations, and nothing else.

All that bounds a time step or is checked against the model comes from these too. So the later
rows of the inner stations can never change a solution.
"""

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.case import tables
from mpi_traffic.case.data import CaseData
from mpi_traffic.measurements.series import Series
from mpi_traffic.problem.ramps import CountRamps
from mpi_traffic.problem.state import Driver

STATION_OF_END = {"upstream": 0, "downstream": -1}
MOST_PEAKS = 100


def measured_ends(case: CaseData) -> list[str]:
    """Those of "upstream" and "downstream" that the file gives."""
    if not case.measurements or case.road.ends != "open":
        return []
    return [name for name in tables.ENDS if not getattr(case, name)]


def ends_follow_the_law(case: CaseData) -> bool:
    """Does V stand in for the speeds of the end stations?

    Vehicles that take their speed from V tend to a first-order model only if they enter so too.
    """
    if case.measured is None:
        return False
    usual = "law" if case.vehicles.has_meetings and case.vehicles.follows_speed_law else "measured"
    return (case.measured.end_speed or usual) == "law"


def solved(case: CaseData, name: str, values: Reals) -> Reals:
    """Densities, or speeds as the state that vehicles carry, in the solvers' units."""
    if name == "density":
        return values / case.scales.density
    speeds = np.minimum(values / case.scales.speed, 1.0)
    return Driver(name, case.speed_formula).state_with(speeds)


def end_series(case: CaseData, end: str) -> tuple[Series, Series | None]:
    """The density and the state beyond one of the `measured_ends`, in the solvers' units."""
    found, station = case.measurements, STATION_OF_END[end]
    assert found
    density, state = (
        Series.bridging(found.t / case.scales.time, solved(case, name, field[:, station]))
        for name, field in (("density", found.density), (case.state, found.speed))
    )
    assert density  # The reader refuses an end that never gives one.
    return density, None if ends_follow_the_law(case) else state


def demand_series(case: CaseData) -> Series | None:
    """With `measured.demand`, the flow that asks to enter, in the solvers' units."""
    found, times = case.measurements, case.measured and case.measured.demand
    if not (found and times):
        return None
    return Series.bridging(found.t / case.scales.time, times * found.flow[:, 0] / case.scales.flow)


def densities_of_all_days(case: CaseData) -> Reals:
    """Those that drive any day of several, so that one check of V serves them all."""
    found = case.measurements
    if not (found and found.has_several_days):
        return np.empty(0)
    first_rows = found.density[[run.rows.start for run in found.runs]]
    return solved(case, "density", np.append(first_rows, found.density[:, [0, -1]]))


def count_ramps(case: CaseData) -> CountRamps | None:
    table = case.measured and case.measured.ramps
    return CountRamps(table["x"], table["counts"]) if isinstance(table, dict) else None


def peak_times(case: CaseData) -> Reals:
    """The solvers' times at which an end is at its densest, fastest or slowest, or near to two.

    Bounds on the solution are taken from samples in time, which must not miss these.
    """
    peaks = [np.empty(0)]
    duration = case.time.end / case.scales.time
    for density, state in (end_series(case, end) for end in measured_ends(case)):
        times = density.times[density.times <= duration]
        times = times[np.argsort(-density.at(times), kind="stable")]
        states = (state or density).at(times)
        for signed in (states, -states):
            records = times[np.unique(np.maximum.accumulate(signed), return_index=True)[1]]
            chosen = np.linspace(0, len(records) - 1, min(len(records), MOST_PEAKS))
            peaks.append(records[chosen.round().astype(int)])
    return np.concatenate(peaks)


def reading_times(case: CaseData) -> Reals:
    """The bounds of the measured rows' intervals, in the case's units."""
    if not case.measurements:
        return np.empty(0)
    times = np.union1d(*case.measurements.intervals)
    # One that the run's end misses by rounding alone is still made.
    return np.where(np.isclose(times, case.time.end, rtol=1e-9, atol=0), case.time.end, times)
