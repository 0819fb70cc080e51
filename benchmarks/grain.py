"""The share of a step that is work, on a rank that has a 64th of the paper's case.

    ./run -n 2 python benchmarks/grain.py
    tests/hosts/network 2 ./run -n 2 python benchmarks/grain.py    # two hosts, over TCP

That is 15,000 vehicles on 3η of a uniform ring, with η = 0.01 and Δt = ε = 10⁻³. "Work" is
15,000 times the cost per vehicle-step of one rank on the paper's case with N = 10⁶. The two take
turns, and each share is the median over the rounds.
"""

import argparse
import socket

import common
import numpy as np

from mpi_traffic import Case
from mpi_traffic.parallel import launch
from mpi_traffic.parallel.team import Team

VEHICLES, LENGTH, WHOLE = 15_000, 0.03, common.sized(10**6, 10**4)
ROWS = (("optimal-speed", "cell"), ("follow-the-leader", "cell"), ("follow-the-leader", "kinetic"))
EPSILON = {"model.epsilon": 1e-3}


def uniform_ring(kind: str, sampling: str, ranks: int, vehicles: int = VEHICLES) -> Case:
    """With so many vehicles for each rank."""
    road = {"road.start": 0, "road.end": ranks * LENGTH}
    initial = {"initial": {"density": 0.5, "speed": 0.5, "spread": 0.4}}
    return common.paper_case(kind, sampling, ranks * vehicles, EPSILON | road | initial)


def measure(kind: str, sampling: str, team: Team, rounds: int) -> np.ndarray:
    """Seconds per step in each round: the work, and the whole."""
    shared = common.particles(uniform_ring(kind, sampling, team.size), team)
    alone = common.particles(common.paper_case(kind, sampling, WHOLE, EPSILON))
    times = []
    for _ in range(rounds + 1):
        work = team.from_leader(lambda: common.seconds_per_step(alone, 20)) * VEHICLES / WHOLE
        times.append((work, common.seconds_per_step(shared, common.sized(1000, 10))))
    return np.array(times[1:]).T  # The first round warms up.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=common.sized(15, 1))
    rounds, team, shares = parser.parse_args().rounds, launch.join(), {}
    hosts = len(set(team.collect(socket.gethostname())))
    if team.leads:
        print(common.machine(team))
        columns = ["work, µs", "step, µs", "share of work"]
        common.print_header([f"{team.size} ranks on {hosts} host(s)", *columns])
    for kind, sampling in ROWS:
        name, (work, step) = f"{kind}, {sampling}", measure(kind, sampling, team, rounds)
        shares[name] = float(np.median(work / step))
        if team.leads:
            medians = (f"{1e6 * np.median(seconds):.1f}" for seconds in (work, step))
            common.print_row([name, *medians, f"{shares[name]:.0%}"])
    if team.leads:
        print()
        for name, share in shares.items():
            common.target(f"{name}, share of work", share, least=0.7 if hosts == 1 else 0.4)


if __name__ == "__main__":
    main()
