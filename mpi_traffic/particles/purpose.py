"""What random numbers are drawn for. Each purpose has a stream of its own."""

from enum import IntEnum


class Purpose(IntEnum):
    """The independent random streams of a cell in one sweep."""

    PARTNER = 0
    ACCEPT = 1
    SHUFFLE = 2
    START_POSITION = 3
    START_STATE = 4
    EMPTY_CELL = 5
    ENTER = 6
    BEYOND = 7
    JOIN = 8
    TURN_OFF = 9
