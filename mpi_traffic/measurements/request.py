"""What a case says of its detector files: where they are, what they mean, and which rows count."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Where = Callable[[int], str]  # the number of a row as words for a message: "line 5 of a.csv"


@dataclass(frozen=True)
class Request:
    """The keys of [measured], by their names there, but with "time" for the column t."""

    files: Sequence[Any]  # paths, which may be patterns, or one DataFrame
    case_units: Mapping[str, str] | None = None  # of length, time, speed, density and flow
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    date_format: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    stations: str | Mapping[str, float] | None = None
    keep: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    drop: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    lanes: float | None = None
    between: Sequence[float] | None = None
    skip: Sequence[float] = ()
    direction: str | None = None
    since: str | float | None = None
    to: str | float | None = None
    hours: Sequence[str] | None = None
    daily: bool = False
