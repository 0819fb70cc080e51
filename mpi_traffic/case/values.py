"""Readers for the value of one key. Each returns it in canonical form or says what is wrong."""

import datetime
import difflib
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from mpi_traffic import limits
from mpi_traffic.errors import InputError, refusal

Value = TypeVar("Value")
SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
DURATION_PART = r"(\d+(?:\.\d+)?) ?(s|secs?|seconds?|m|mins?|minutes?|h|hours?|d|days?) ?"


def read(key: str, value: Any, reader: Callable[[Any], Value]) -> Value:
    """Apply a reader, naming the key and the value in its complaint."""
    try:
        return reader(value)
    except InputError as error:
        raise refusal(key, value, str(error)) from None


def suggestion(word: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    completions = [choice for choice in choices if word and choice.startswith(word)]
    close = completions or difflib.get_close_matches(word, choices, n=1)
    return f"did you mean {close[0]}?" if close else f"use one of {', '.join(choices)}"


def number(value: Any) -> float:
    if isinstance(value, numbers.Real | str) and not isinstance(value, bool):
        try:
            result = float(value.replace("−", "-") if isinstance(value, str) else value)
        except (ValueError, OverflowError):
            pass
        else:
            if math.isfinite(result):
                return result
    raise InputError("is not a finite number; write one such as 0.5 or 1e-3")


def positive(value: Any) -> float:
    if number(value) <= 0:
        raise InputError("is not positive; give a number above 0")
    if not 1e-100 < number(value) < 1e100:
        raise InputError("is out of range; give a number between 1e-100 and 1e100")
    return number(value)


def not_negative(value: Any) -> float:
    return 0.0 if number(value) == 0 else positive(value)


def whole(least: int, most: int) -> Callable[[Any], int]:
    def reader(value: Any) -> int:
        exact = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        result = int(value) if exact else number(value)
        if not least <= result <= most or result != int(result):
            raise InputError(f"is out of range; give a whole number from {least} to {most:,}")
        return int(result)

    return reader


def word(value: Any) -> str:
    return re.sub(r"[_ ]", "-", str(value).strip().lower())


def choice(options: Iterable[str]) -> Callable[[Any], str]:
    def reader(value: Any) -> str:
        if word(value) not in options:
            raise InputError(f"is not known; {suggestion(word(value), options)}")
        return word(value)

    return reader


def flag(value: Any) -> bool:
    return choice(("true", "false"))(value) == "true"


def formula_text(value: Any) -> str:
    """Only the text: which variables it may use depends on other keys."""
    if not isinstance(value, str | numbers.Real):
        raise InputError("is neither a number nor a formula; write the formula as text, in quotes")
    return value.strip() if isinstance(value, str) else repr(number(value))


def path(value: Any) -> str:
    text = os.fspath(value) if isinstance(value, str | os.PathLike) else ""
    if not text.strip() or not text.isprintable():
        raise InputError("is not a file name; write one in quotes")
    return os.path.expanduser(text)  # noqa: PTH111 (pathlib raises for an unknown user)


def name(value: Any) -> str:
    text = str(value).strip() if isinstance(value, str | int | float) else ""
    if not 0 < len(text) <= limits.NAME_LENGTH or not text.isprintable():
        raise InputError(f"is not a name; use 1 to {limits.NAME_LENGTH} printable characters")
    return text


def number_list(value: Any) -> tuple[float, ...]:
    return tuple(map(number, as_list(value)))


def pieces(value: Any) -> float | str | tuple[float | str, ...]:
    """A number or a formula, or a list of them."""

    def piece(item: Any) -> float | str:
        try:
            return number(item)
        except InputError:
            return formula_text(item)

    return tuple(map(piece, value)) if is_list(value) else piece(value)


def duration(value: Any) -> float:
    """Seconds, from a number, from "1h 30min", or from SLURM's [days-]hours:minutes:seconds."""
    text = str(value).strip().lower() if isinstance(value, str | datetime.time) else ""
    if clock := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", text):
        units = (SECONDS[unit] for unit in "dhms")
        value = sum(float(part or 0) * u for part, u in zip(clock.groups(), units, strict=True))
    elif re.fullmatch(f"(?:{DURATION_PART})+", text):
        value = sum(float(n) * SECONDS[unit[0]] for n, unit in re.findall(DURATION_PART, text))
    try:
        return positive(value)
    except InputError:
        raise InputError('is not a duration; write "90s", "10min", "2h" or "23:50:00"') from None


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def as_list(value: Any) -> list[Any]:
    return list(value) if is_list(value) else [value]
