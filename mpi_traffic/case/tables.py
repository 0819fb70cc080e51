"""The tables of a case file: every key, its reader and its default.

A default of None is filled in from other keys by `loading/defaults.py`, or means "not used".
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass
from typing import Any, TypeVar

from mpi_traffic import limits
from mpi_traffic.case import measured_values, values
from mpi_traffic.errors import InputError, refusal

Table = TypeVar("Table")
Pieces = float | str | tuple[float | str, ...]


def key(reader: Callable[[Any], Any], default: Any = MISSING, name: str | None = None) -> Any:
    return dataclasses.field(default=default, metadata={"reader": reader, "name": name})


def extra_key(reader: Callable[[Any], Any], default: Any) -> Any:
    """A key that is not written out while it has its default, so older checkpoints still match."""
    return dataclasses.field(
        default=default, metadata={"reader": reader, "name": None, "extra": True}
    )


def table_key(reader: Callable[[Any], Any]) -> Any:
    """A key whose value may be a table of its own, which has no hash."""
    return dataclasses.field(default=None, hash=False, metadata={"reader": reader, "name": None})


def number_or_formula(value: Any) -> float | str:
    given = values.pieces(value)
    if isinstance(given, tuple):
        raise InputError("is a list; give one number or one formula")
    return given


@dataclass(frozen=True)
class Units:
    length: str = key(values.name)
    time: str = key(values.name)
    speed: str = key(values.name, "")
    density: str = key(values.name, "")
    flow: str = key(values.name, "")


@dataclass(frozen=True)
class Model:
    kind: str | None = key(values.word, None)
    epsilon: float | None = key(values.positive, None)
    a: float | None = key(values.positive, None)
    lam: float | None = key(values.positive, None, name="lambda")
    speed: str | None = key(values.formula_text, None)
    psi: str | None = key(values.formula_text, None)
    top_speed: float | None = key(values.positive, None)


@dataclass(frozen=True)
class Kernel:
    eta: float | None = key(values.positive, None)
    shape: str = key(values.formula_text, "linear")


@dataclass(frozen=True)
class VehicleClass:
    name: str = key(values.name)
    share: float | str | None = key(number_or_formula, None)
    size: float = key(values.positive, 1.0)
    speed: str | None = key(values.formula_text, None)
    a: float | None = key(values.positive, None)
    eta: float | None = key(values.positive, None)
    shape: str | None = key(values.formula_text, None)


@dataclass(frozen=True)
class Road:
    start: float = key(values.number, -1.0)
    end: float = key(values.number, 1.0)
    ends: str = extra_key(values.choice(("periodic", "open")), "periodic")

    @property
    def length(self) -> float:
        return self.end - self.start


@dataclass(frozen=True)
class Initial:
    breaks: tuple[float, ...] = key(values.number_list, ())
    density: Pieces | None = key(values.pieces, None)
    speed: Pieces | None = key(values.pieces, None)
    headway: Pieces | None = key(values.pieces, None)
    spread: Pieces = key(values.pieces, 0.0)
    file: str | None = key(values.path, None)
    density_scale: float | None = key(values.positive, None)
    speed_scale: float | None = key(values.positive, None)
    headway_scale: float | None = key(values.positive, None)


@dataclass(frozen=True)
class End:
    density: float | str | None = key(number_or_formula, None)
    flow: float | str | None = key(number_or_formula, None)
    speed: float | str | None = key(number_or_formula, None)
    headway: float | str | None = key(number_or_formula, None)
    spread: float | str = key(number_or_formula, 0.0)
    queue: bool = extra_key(values.flag, False)

    @property
    def formulas(self) -> dict[str, float | str]:
        return {name: given for name, given in as_dict(self).items() if name != "queue"}


@dataclass(frozen=True)
class Ramp:
    start: float = key(values.number)
    end: float = key(values.number)
    flow: float | str | None = key(number_or_formula, None)
    share: float | None = key(values.number, None)
    queue: bool = extra_key(values.flag, False)
    meter: float | str | None = key(number_or_formula, None)

    @property
    def formulas(self) -> dict[str, float | str]:
        return {name: given for name, given in as_dict(self).items() if name in ("flow", "meter")}


@dataclass(frozen=True)
class Measured:
    file: str | tuple[str, ...] = key(measured_values.files)
    skip: tuple[float, ...] = key(values.number_list, ())
    direction: str | None = key(values.choice(("rising", "falling")), None)
    score_from: float | str | None = key(measured_values.start_of_scores, None)
    end_speed: str | None = key(values.choice(("measured", "law")), None)
    columns: dict[str, str] | None = table_key(measured_values.columns)
    units: dict[str, str] | None = table_key(measured_values.units)
    date_format: str | None = key(measured_values.time_format, None)
    time_format: str | None = key(measured_values.time_format, None)
    timezone: str | None = key(measured_values.timezone, None)
    stations: str | dict[str, float] | None = table_key(measured_values.stations)
    keep: dict[str, tuple[str, ...]] | None = table_key(measured_values.choices)
    drop: dict[str, tuple[str, ...]] | None = table_key(measured_values.choices)
    lanes: float | None = key(values.positive, None)
    between: tuple[float, ...] | None = key(measured_values.between, None)
    since: float | str | None = key(measured_values.moment, None, name="from")
    to: float | str | None = key(measured_values.moment, None)
    hours: tuple[str, ...] | None = key(measured_values.hours, None)
    daily: bool = extra_key(values.flag, False)
    demand: float | None = key(values.positive, None)
    warm_up: float = extra_key(values.not_negative, 0.0)
    ramps: str | dict[str, tuple[float, ...]] | None = table_key(measured_values.ramps)


@dataclass(frozen=True)
class Particles:
    count: int = key(values.whole(1, limits.VEHICLES))
    sampling: str = key(values.choice(("cell", "kinetic")), "cell")
    dx: float | None = key(values.positive, None)
    seed: int = key(values.whole(0, limits.SEED), 1)
    dt: float | None = key(values.positive, None)
    placement: str = key(values.choice(("random", "stratified")), "random")
    empty_cells: str = extra_key(values.choice(("ignored", "free")), "ignored")


# Every `Macro` has these attributes. They are None unless its model has that key.
BUILT_IN_OPTIONS = ("g", "tau", "strength", "pressure", "relaxation", "states")


@dataclass(frozen=True)
class Macro:
    """The keys that every model has. Its own are in `options`, and read as attributes too."""

    model: str = key(values.word)
    name: str = key(values.name, "")
    dx: float | None = key(values.positive, None)
    scheme: str = key(values.word, "")
    options: dict[str, Any] = dataclasses.field(default_factory=dict, hash=False)

    def __getattr__(self, name: str) -> Any:
        if name == "options" or name not in (*self.options, *BUILT_IN_OPTIONS):
            raise AttributeError(name)
        return self.options.get(name)

    # These two are for the programs of users. Our own code asks the model.
    @property
    def is_kinetic(self) -> bool:
        return self.model == "kinetic"

    @property
    def has_pressure_formula(self) -> bool:
        return isinstance(self.pressure, str) and self.pressure not in ("paper", "scaled")


@dataclass(frozen=True)
class Time:
    end: float = key(values.positive)


@dataclass(frozen=True)
class Output:
    file: str = key(values.path, "")
    dx: float | None = key(values.positive, None)
    every: float | None = key(values.positive, None)
    speed_bins: int | None = key(values.whole(1, limits.SPEED_BINS), None)
    detectors: tuple[float, ...] = extra_key(values.number_list, ())


@dataclass(frozen=True)
class Checkpoint:
    every: float = key(values.duration, 600.0)
    wall_time: float | None = key(values.duration, None)
    at_end: bool = key(values.flag, True)


TABLES: dict[str, type] = {
    "units": Units,
    "model": Model,
    "kernel": Kernel,
    "class": VehicleClass,
    "road": Road,
    "initial": Initial,
    "upstream": End,
    "downstream": End,
    "ramp": Ramp,
    "measured": Measured,
    "particles": Particles,
    "macro": Macro,
    "time": Time,
    "output": Output,
    "checkpoint": Checkpoint,
}
ENDS = ("upstream", "downstream")
OPTIONAL = ("units", *ENDS, "measured", "particles")
# With how many there may be.
REPEATED = {"macro": limits.MACRO_MODELS, "ramp": limits.RAMPS, "class": limits.CLASSES}
# The keys that a class may give for itself.
OF_A_CLASS = {"model": ("speed", "a"), "kernel": ("eta", "shape")}
# Tables whose keys are the user's own.
STUDIES = ("sweep", "fit", "optimise")
FREE = ("parameters", *STUDIES)
NAMES = (*TABLES, *FREE)


def keys_of(table: Any) -> dict[str, dataclasses.Field]:
    fields = (field for field in dataclasses.fields(table) if field.metadata)
    return {field.metadata["name"] or field.name: field for field in fields}


def unknown_key(label: str, name: str, value: Any, known: Mapping[str, Any]) -> InputError:
    homes = [f"[{table}]" for table, kind in TABLES.items() if name in keys_of(kind)]
    homes = [home for home in homes if home != "[class]"] or [f"[{home}]" for home in homes]
    remedy = f"move it to {' or '.join(homes)}" if homes else values.suggestion(name, known)
    return refusal(label, value, f"is not a known key; {remedy}")


def read_table(kind: type[Table], given: Mapping[str, Any], label: str) -> Table:
    keys, arguments = keys_of(kind), {}
    for name, value in given.items():
        if name not in keys:
            raise unknown_key(f"{label}.{name}", name, value, keys)
        reader = keys[name].metadata["reader"]
        arguments[keys[name].name] = values.read(f"{label}.{name}", value, reader)
    for name, field in keys.items():
        if field.default is MISSING and name not in given:
            raise missing(f"{label}.{name}")
    return kind(**arguments)


def as_dict(table: Any) -> dict[str, Any]:
    """The keys that have a value, by their names in a case file."""
    found = {}
    for name, field in keys_of(table).items():
        value = getattr(table, field.name)
        if value is not None and not (field.metadata.get("extra") and value == field.default):
            found[name] = value
    options = getattr(table, "options", {})
    return found | {name: value for name, value in options.items() if value is not None}


def missing(name: str, reason: str = "") -> InputError:
    table, _, last = name.rpartition(".")
    header = f"[[{table}]]" if table in REPEATED else f"[{table}]"
    return InputError(f"{name} is missing{reason}; add `{last} = ...` under {header}")


def given(value: Any, name: str, user: str) -> Any:
    """The value of a key that `user` needs."""
    if value is None:
        raise missing(name, f", and {user} it")
    return value
