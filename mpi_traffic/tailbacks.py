"""How much of the road is queueing, between the notes of a log."""

from mpi_traffic.arrays import Reals
from mpi_traffic.compiled.binding import Compiled
from mpi_traffic.logbook import Log


def _most_slow_cells(
    before: Log, log: Log, slow: Reals, thin: float, brief: float, dx: float
) -> tuple[int, float]:
    """The most cells in which traffic, not `thin`, is `slow` from one note to the next, and when.

    In a time that is `brief`, too few vehicles cross a face to tell their speed.
    """
    most, when = 0, 0.0
    for row in range(len(log.times)):
        last, k = (log, row - 1) if row else (before, 0)
        span, count = log.times[row] - last.times[k], 0
        passed, stayed = (last.passed[k], log.passed[row]), (last.stayed[k], log.stayed[row])
        for i in range(len(slow) if span > brief else 0):
            came, went = passed[1][i] - passed[0][i], passed[1][i + 1] - passed[0][i + 1]
            presence, distance = stayed[1][i] - stayed[0][i], max(went, 0.5 * (came + went)) * dx
            count += (distance < slow[i] * presence) & (presence > thin * dx * span)
        if count > most:
            most, when = count, log.times[row]
    return most, when


most_slow_cells = Compiled(_most_slow_cells, same_types=True)
