"""The ways a run ends other than by finishing. Every rank raises these together."""

import reprlib

_brief = reprlib.Repr()
_brief.maxstring = 120


class TrafficError(Exception):
    """A failure whose message says all there is to say, so it needs no traceback."""

    exit_status = 1


class InputError(TrafficError, ValueError):
    """Something the user gave cannot be used. The message names it and the remedy."""

    exit_status = 2


class StoppedEarly(TrafficError):
    """The run stopped before its end time and left a checkpoint to resume from."""

    exit_status = 75


def refusal(key: str, value: object, complaint: str) -> InputError:
    key = key if len(key) <= _brief.maxstring else f"{key[: _brief.maxstring]}..."
    return InputError(f"{key} = {_brief.repr(value)} {complaint}")
