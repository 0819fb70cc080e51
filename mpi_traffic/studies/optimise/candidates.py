"""One candidate of `optimise`: what it costs, and the rules that keep it from cheating."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.case import tables, values
from mpi_traffic.loading.case import Case
from mpi_traffic.loading.load import Written, load_case
from mpi_traffic.studies.search.problem import Look, Problem, solve_alone
from mpi_traffic.studies.search.unknowns import Effort, Values

Run = dict[str, Reals]  # the arrays of one model, by name
# As a part of all vehicles, or of all time spent: so much is the grid's doing.
SLACK = 1e-4
# Passing a limit by a tenth costs as much as the objective did before.
PENALTY = 10.0
# A penalty is weakest at its limit, so it starts at this part of `most_waiting`.
AIM = 0.99


def _objective(value: object) -> str:
    return values.choice(("delay", "time-spent"))(value).replace("-", "_")


@dataclass(frozen=True)
class Options(Effort):
    objective: str = tables.key(_objective, "delay")
    most_waiting: float | None = tables.key(values.positive, None)


class Rule(NamedTuple):
    breach: str
    excess: Reals  # over the point where its penalty starts, as parts of a typical amount
    allowed: float


def vehicle_hours(case: Case) -> tuple[float, str]:
    """The factor from vehicles times the case's time, and the unit."""
    return case.hours, "vehicle-hours" if case.units else ""


def _served(run: Run) -> float:
    return float(run["entered"][-1] + run["waiting"][-1])


def still_there(case: Case, run: Run) -> float:
    """At the end, on the road or waiting."""
    return float(case.mass + run["entered"][-1] - run["left"][-1] + run["waiting"][-1])


@dataclass(frozen=True)
class Optimising(Problem):
    options: Options
    written: Written
    case: Case  # as it is written
    before: Run

    @property
    def identity(self) -> object:
        return self.case.fingerprint, self.options.objective, self.options.most_waiting

    @property
    def floor(self) -> float:
        """What the cost has beyond the objective, so that each of its parts has a smooth root."""
        return 0.01 * float(self.before["time_spent"][-1]) or 1.0

    def errors(self, values: Values, run: int, look: Look) -> tuple[Reals, str]:
        case = load_case(self.written, values)
        found, objective = solve_alone(case, look, follows_trips=False), self.options.objective
        parts = np.diff(found[objective])
        rules, size = self.rules(case, found), abs(self.before[objective][-1]) + self.floor
        penalties = [PENALTY * np.sqrt(size / r.excess.size) * r.excess.clip(0) for r in rules]
        broken = (rule.breach for rule in rules if rule.excess.max() > rule.allowed)
        roots = np.sqrt((parts + self.floor / len(parts)).clip(0))
        return np.concatenate([roots, *penalties]), next(broken, "")

    def rules(self, case: Case, run: Run) -> list[Rule]:
        before, spent = self.before, 100 * self.floor
        vehicles = self.case.mass + before["demanded"][-1] or 1.0
        missing = self.case.mass - case.mass + _served(before) - _served(run)
        excesses = {
            "serves less demand": missing / vehicles,
            "leaves more vehicles waiting at the end": (run["waiting"] - before["waiting"])[-1]
            / vehicles,
            "leaves more vehicles on their way at the end": (
                still_there(case, run) - still_there(self.case, before)
            )
            / vehicles,
        }
        rules = [Rule(breach, np.array([excess]), SLACK) for breach, excess in excesses.items()]
        # A lower speed for all times would count as less delay, as that is measured against it.
        needed, needed_before = (r["time_spent"][-1] - r["delay"][-1] for r in (run, before))
        gain = max(before["delay"][-1] - run["delay"][-1], 0.0)
        hidden = min(gain, needed - needed_before - gain) / spent
        rules.append(Rule("has less delay, but takes more time", np.array([hidden]), SLACK))
        if most := self.options.most_waiting:
            breach = f"lets more than {most:g} wait at a ramp"
            rules.insert(0, Rule(breach, run["most_waiting"] / most - AIM, 1 - AIM))
        return rules

    def in_words(self, cost: float) -> str:
        hours, unit = vehicle_hours(self.case)
        return f"{max(cost - self.floor, 0) * hours:.4g} {unit}".rstrip()
