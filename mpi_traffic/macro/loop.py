"""How the finite-volume schemes call compiled code."""

from functools import partial

from mpi_traffic.compiled.binding import Compiled

# Every stage passes the same arrays, and on a small grid finding their types would be most of it.
Loop = partial(Compiled, same_types=True)
