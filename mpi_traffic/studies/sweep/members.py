"""From the [sweep] table of a case to its runs, all checked before any starts."""

import itertools
import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mpi_traffic import limits
from mpi_traffic.case import values
from mpi_traffic.errors import InputError, refusal
from mpi_traffic.io import files
from mpi_traffic.loading import first_defaults
from mpi_traffic.loading.case import Case
from mpi_traffic.loading.load import Written, apply_settings, load_case, read_source
from mpi_traffic.simulation.batch import Task
from mpi_traffic.simulation.plan import make_plan
from mpi_traffic.studies.sweep.notices import Notices, overridden

NOT_SWEPT = {
    "particles.seed": "list the seeds under the key seeds",
    "output.file": "choose the directory with --output",
}
# The numerical keys, and those of the limits in ε, η and N. No error vanishes along any other.
HAS_ORDER = re.compile(
    r"model\.epsilon|kernel\.eta|particles\.(count|dx|dt)|output\.dx|macro\.(.+\.)?(dx|states)"
)


@dataclass(frozen=True)
class Ensemble:
    """One combination of values, run once per seed."""

    place: tuple[int, ...]  # the index along each axis
    label: str
    tasks: list[Task]


@dataclass(frozen=True)
class Sweep:
    folder: Path
    axes: dict[str, list[Any]]
    ensembles: list[Ensemble]
    notices: Notices = field(default_factory=Notices)

    @property
    def tasks(self) -> list[Task]:
        return [task for ensemble in self.ensembles for task in ensemble.tasks]

    def values_at(self, place: tuple[int, ...]) -> dict[str, Any]:
        return {key: self.axes[key][k] for key, k in zip(self.axes, place, strict=True)}

    def names_at(self, place: tuple[int, ...]) -> dict[str, Any]:
        """The same for labels, in which a plan goes by its number."""
        return {
            key: f"plan {k + 1}" if is_plan(key, value) else value
            for (key, value), k in zip(self.values_at(place).items(), place, strict=True)
        }

    @property
    def log_axes(self) -> list[str]:
        """The keys that an order can be fitted in."""
        return [
            key
            for key, given in self.axes.items()
            if HAS_ORDER.fullmatch(key)
            and key not in self.notices.idle_keys
            and len(given) > 1
            and all(is_number(value) and value > 0 for value in given)
        ]


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def is_plan(key: str, value: Any) -> bool:
    """The values of a parameter that varies, or its whole table."""
    return key.startswith("parameters.") and (values.is_list(value) or isinstance(value, Mapping))


def describe(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{k} = {f'{v:g}' if is_number(v) else v}" for k, v in settings.items())


def plan_sweep(source: str, settings: Mapping[str, Any], folder: Path | None) -> Sweep:
    written = read_source(source)  # Once: the file may be edited while the members run.
    return _plan(source, written, settings, folder, as_first=False)


def _plan(
    source: str, written: Written, settings: Mapping[str, Any], folder: Path | None, as_first: bool
) -> Sweep:
    """`as_first`: all members get the defaults of version 1.0.0, with which some were begun."""
    given, name = written.document, written.name
    table = dict(apply_settings(given, settings).get("sweep", {}))
    if not table:
        raise InputError(
            f'{source} has no [sweep] table; add one such as "model.epsilon" = [1e-2, 1e-3]'
        )
    seeds = _seeds(table.pop("seeds", 1))
    axes = {key: _axis(key, listed) for key, listed in table.items()}
    members = math.prod(map(len, axes.values())) * (seeds if isinstance(seeds, int) else len(seeds))
    if members > limits.SWEEP_MEMBERS:
        raise InputError(f"sweep has {members:,} members; keep at most {limits.SWEEP_MEMBERS:,}")
    folder = folder or Path("results", f"{name}-sweep")
    files.check_writable(folder / "members" / "member.h5", "--output")
    sweep, labels = Sweep(folder, axes, []), dict[str, str]()
    begun = {path.name.partition("-")[0] for path in (folder / "members").glob("*.h5")}
    for place in itertools.product(*(range(len(listed)) for listed in axes.values())):
        named = sweep.names_at(place)
        label, changes = describe(named), {**settings, **sweep.values_at(place)}
        try:
            case = load_case(written, changes)
            plan = make_plan(case, ranks=1)
        except InputError as error:
            raise InputError(
                f"the sweep member with {label}: {error}" if label else error
            ) from None
        unseeded = load_case(case, {"particles.seed": 0} if case.particles else {})
        stem, first = unseeded.fingerprint, first_defaults.with_first_defaults(unseeded).fingerprint
        if first != stem and as_first:
            stem, case = first, replace(case, notices=(*case.notices, first_defaults.notice(case)))
        elif first in begun and stem not in begun:
            return _plan(source, written, settings, folder, as_first=True)
        if stem in labels:
            raise InputError(
                f"the sweep members with {labels[stem]} and with {label} are the same "
                "run; remove one of the values"
            )
        tasks = [
            Task(
                describe(named | seed) or name,
                written,
                changes | seed,
                folder / "members" / f"{stem}-{seed.get('particles.seed', 0)}.h5",
                plan,
                as_first,
            )
            for seed in _seed_settings(case, seeds)
        ]
        labels[stem] = label
        sweep.notices.add(case)
        sweep.ensembles.append(Ensemble(place, label, tasks))
    sweep.notices.overridden = overridden(case)
    return sweep


def _axis(key: str, listed: Any) -> list[Any]:
    if key in NOT_SWEPT:
        raise refusal(f"sweep.{key}", listed, f"cannot be swept; {NOT_SWEPT[key]}")
    if "." not in key:
        complaint = 'is not a known key; use seeds, or a key of the case such as "model.epsilon"'
        raise refusal(f"sweep.{key}", listed, complaint)
    if not values.as_list(listed):
        raise refusal(f"sweep.{key}", listed, "is empty; list at least one value")
    return [_unquoted(value) for value in values.as_list(listed)]


def _unquoted(value: Any) -> Any:
    try:
        return values.number(value) if isinstance(value, str) else value
    except InputError:
        return value


def _seeds(given: Any) -> int | list[int]:
    """How many seeds, or which."""
    if not values.is_list(given):
        return values.read("sweep.seeds", given, values.whole(1, limits.SWEEP_MEMBERS))
    seeds = [values.read("sweep.seeds", seed, values.whole(0, limits.SEED)) for seed in given]
    if not seeds or len(set(seeds)) < len(seeds):
        raise refusal("sweep.seeds", given, "is empty or repeats a seed; list each once")
    return seeds


def _seed_settings(case: Case, seeds: int | list[int]) -> list[dict[str, int]]:
    if not case.particles:
        if seeds != 1:
            raise refusal("sweep.seeds", seeds, "needs [particles]; remove it")
        return [{}]
    if isinstance(seeds, int):
        seeds = [(case.particles.seed + k) % (limits.SEED + 1) for k in range(seeds)]
    return [{"particles.seed": seed} for seed in seeds]
