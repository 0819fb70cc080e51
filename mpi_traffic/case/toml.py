"""TOML, without the extremes that it allows and that Python cannot print, copy or parse in time."""

import re
import sys
import tomllib
from collections.abc import Iterator
from typing import Any

DEEPEST = 20
TOO_DEEP = f"keys or lists nest more than {DEEPEST} deep"
KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
# tomllib takes time and memory quadratic in the parts of a dotted key.
LONG_KEY = re.compile(rf"(?:^|[\[{{,])(?:{KEY_PART}\.){{{5 * DEEPEST}}}", re.MULTILINE)


def loads(text: str) -> dict[str, Any]:
    """Raises ValueError with the cause."""
    if LONG_KEY.search(text):
        raise ValueError(TOO_DEEP)
    try:
        document = tomllib.loads(text)
        for leaf in _leaves(document):
            if isinstance(leaf, int) and abs(leaf) > sys.float_info.max:
                raise ValueError("a number is too large")
    except RecursionError:
        raise ValueError(TOO_DEEP) from None
    return document


def is_ascii(document: dict[str, Any]) -> bool:
    return all(leaf.isascii() for leaf in _leaves(document) if isinstance(leaf, str))


def _leaves(value: Any, depth: int = 0) -> Iterator[Any]:
    """All keys and plain values."""
    if depth > DEEPEST:
        raise ValueError(TOO_DEEP)
    if isinstance(value, dict | list):
        for part in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _leaves(part, depth + 1)
    else:
        yield value
