"""Where a rank stands in its steps: all that the compiled loop needs to go on after a pause."""

import numpy as np

from mpi_traffic import limits

# The phases whose time the loop measures. The rest of a step is spent on the vehicles.
PHASES = ("time step", "halo", "migration")

PROGRESS = np.dtype(
    [
        # The steps that Python has asked for
        ("time", np.float64),  # at the start of the present one
        ("until", np.float64),
        ("steps_left", np.int64),
        ("first_sweep", np.int64),  # the number of the present step's
        ("fullest_beyond", np.int64),  # the most vehicles in a cell past an open end
        # The step
        ("stage", np.int64),
        ("dt", np.float64),
        ("next_time", np.float64),
        ("sweeps", np.int64),
        ("swept", np.int64),
        ("unbounded_until", np.float64),  # no cell can be full enough to shorten a step before
        # The sweep
        ("number", np.int64),
        ("middle", np.float64),  # in time
        ("duration", np.float64),
        ("meeting_time", np.float64),  # Δt in the first sweep of a step, then 0
        ("stride", np.float64),  # these two as in Terms
        ("dither", np.float64),
        ("slide", np.int64),  # how many slots further left the cells are written, if nobody joins
        ("joining", np.int64),  # from ramps
        ("holes", np.int64, limits.CLASSES),  # left in the first cell
        ("leaving", np.int64, limits.CLASSES),  # the last cell
        ("arriving", np.int64, limits.CLASSES),  # in the first cell
        ("passing", np.int64),  # the class that is being passed on to the next rank
        ("fullest", np.int64),  # the most vehicles in an own cell
        # The room that the fleet was last asked for, as in `Fleet.make_room`
        ("before", np.int64),
        ("after", np.int64),
        ("filled", np.int64),
        # In nanoseconds
        ("clock", np.int64),
        ("spent", np.int64, len(PHASES)),
    ]
)
