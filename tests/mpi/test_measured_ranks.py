"""Scores and fits do not depend on the ranks."""

import signal
from unittest import mock

import pytest
from corridor import corridor, noisy, write_days
from fan import FREE, JAM, PARTICLES, fan, fan_case, fan_fit, write_table

from mpi_traffic import InputError, StoppedEarly, fit, simulate
from mpi_traffic.studies.search import pool
from mpi_traffic.studies.search.problem import attempt

pytestmark = pytest.mark.mpi


@pytest.mark.long
def test_the_scores_of_a_run(world, part):
    world.on_leader(lambda: write_table(*fan()))
    case = fan_case(PARTICLES | {"time.end": 0.3})
    on_part = simulate(case, part.comm, output=f"from-{world.rank - part.rank}.h5")
    assert on_part.equals(simulate(case, world.comm))
    assert on_part["particles/measured/error_speed"] > 0


@pytest.mark.long
def test_days_are_spread_over_the_ranks(world, part):
    world.on_leader(lambda: write_days(*noisy()))
    on_part = simulate(corridor(), part.comm, output=f"from-{world.rank - part.rank}.h5")
    assert len(on_part.children) == 4 and on_part.equals(simulate(corridor(), world.comm))


@pytest.mark.long
def test_a_fit_that_one_rank_stops_and_fewer_resume(world, part, monkeypatch):
    world.on_leader(lambda: write_table(*fan(FREE, JAM, noise=0.01)))
    monkeypatch.setattr("mpi_traffic.studies.fit.report.pictures", mock.Mock())
    monkeypatch.setattr("mpi_traffic.studies.fit.report.picture", lambda *_: "")
    case, first_rank = fan_fit({"fit.parameters.free": [0.6, 1.5]}), world.rank - part.rank

    def signalled(*arguments):
        signal.raise_signal(signal.SIGUSR1)
        return attempt(*arguments)

    with monkeypatch.context() as patch, pytest.raises(StoppedEarly):
        patch.setattr(pool, "attempt", signalled if world.rank == 3 else attempt)
        fit(case, world.comm, output="from-1")
    reports = world.collect(fit(case, part.comm, output=f"from-{first_rank}").report)
    assert len(set(reports)) == 1 and "candidates failed" in reports[0]
    with pytest.raises(InputError, match="outside the span"):
        fit(fan_fit({"fit.until": 9}), world.comm)
