"""The ways a run ends other than by finishing. Every rank raises these together."""


class TrafficError(Exception):
    """A failure whose message says all there is to say, so it needs no traceback."""

    exit_status = 1


class InputError(TrafficError, ValueError):
    """Something the user gave cannot be used. The message names it and the remedy."""

    exit_status = 2


class StoppedEarly(TrafficError):
    """The run stopped before its end time and left a checkpoint to resume from."""

    exit_status = 75
