"""The ranks of one run and the messages between them."""

import contextlib
import pickle
import socket
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.errors import StoppedEarly, TrafficError
from mpi_traffic.parallel import waiting

if TYPE_CHECKING:
    from mpi_traffic.parallel.wire import Wire

Value = TypeVar("Value")
TAG = 1  # A wire has another.


class Sent(NamedTuple):
    """What this rank has sent so far."""

    messages: int
    bytes: int
    collectives: int


def _first_failure(outcomes: list[tuple[str, TrafficError | None]]) -> TrafficError:
    """It names the hosts if the first was spared, for then they may not see the same files."""
    failure, first = next(error for _, error in outcomes if error), outcomes[0][0]
    hosts = list(dict.fromkeys(host for host, error in outcomes if error))
    if first not in hosts and not isinstance(failure, StoppedEarly):
        named = ", ".join(hosts[:5]) + (f" and {len(hosts) - 5} more" if len(hosts) > 5 else "")
        where = f"That was on {named}, and not on {first}"
        failure.args = (f"{failure}. {where}: do all hosts see the same files?",)
    return failure


class Team:
    """A communicator, or None for a lone process without MPI.

    A team of one makes no MPI call, and messages to oneself are copies, so callers need not
    know how many ranks there are.
    """

    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self.leads = self.rank == 0
        self._sent = np.zeros(len(Sent._fields), np.int64)
        self._sharers = 0.0
        if comm is not None:
            from mpi4py import MPI

            self._mpi: Any = MPI

    @property
    def sent(self) -> Sent:
        return Sent(*self._sent.tolist())

    @property
    def library(self) -> str:
        if self.comm is None:
            return "no MPI library"
        name, version = self._mpi.get_vendor()
        return f"{name} {'.'.join(map(str, version))}"

    def agree_on_waiting(self) -> "Team":
        """Collective. From now on, a rank that shares its cores sleeps while it waits."""
        self._sharers = 1.0
        mine = waiting.Seat.mine()
        sharers = waiting.ranks_per_core(mine, self.collect(mine))
        self._sharers = sharers if sharers > 1.01 else 0.0
        return self

    def _wait_until(self, done: Callable[..., bool], *arguments: Any) -> None:
        waiting.wait_until(self._sharers, done, *arguments)

    @contextlib.contextmanager
    def split(self, group: int = 0) -> Iterator["Team"]:
        """A new team of the ranks that name the same group, with messages of its own."""
        if self.size == 1:
            yield Team(self.comm)
            return
        self.barrier()
        comm = self.comm.Split(group, self.rank)
        part = Team(comm)
        part._sharers = self._sharers
        try:
            yield part
        except TrafficError:
            comm.Free()  # Collective, so only for errors that all ranks share.
            raise
        comm.Free()

    # Between neighbours

    def wire(self, most_messages: int = 0) -> "Wire":
        """For compiled code that has so many sends and receives under way at once, at most."""
        from mpi_traffic.parallel.wire import connect  # Not every command needs Numba.

        comm = self.comm if self.size > 1 else None
        return connect(comm, self._sharers, max(most_messages, 2), self._sent)

    def exchange(
        self, sends: Sequence[tuple[int, NDArray]], receives: Sequence[tuple[int, NDArray]]
    ) -> None:
        """Send and fill contiguous (rank, array) pairs. Those of one rank match in order."""
        requests, to_self = [], []
        for rank, array in sends:
            if rank == self.rank:
                to_self.append(array)
            else:
                self._sent[:2] += 1, array.nbytes
                requests.append(self.comm.Isend(array, rank, TAG))
        for rank, array in receives:
            if rank == self.rank:
                array[...] = to_self.pop(0)
            else:
                requests.append(self.comm.Irecv(array, rank, TAG))
        if requests:
            self._wait_until(self._mpi.Request.Testall, requests)

    # Among all

    def barrier(self) -> None:
        if self.size > 1:
            self._finish(self.comm.Ibarrier())

    def sum(self, array: NDArray) -> NDArray:
        """Add up in place. Exact for integers, and where all ranks but one hold zero."""
        if self.size > 1:
            self._finish(self.comm.Iallreduce(self._mpi.IN_PLACE, array, self._mpi.SUM))
        return array

    def max(self, array: NDArray) -> NDArray:
        """The largest of each element over the ranks, in place."""
        if self.size > 1:
            self._finish(self.comm.Iallreduce(self._mpi.IN_PLACE, array, self._mpi.MAX))
        return array

    def table(self, numbers: Sequence[int]) -> NDArray:
        """Every rank's whole numbers, one row per rank."""
        rows = np.zeros((self.size, len(numbers)), np.int64)
        rows[self.rank] = numbers
        return self.sum(rows)

    def _finish(self, request: Any) -> None:
        self._sent[2] += 1
        self._wait_until(request.Test)

    def collect(self, value: Value) -> list[Value]:
        """Every rank's value, on every rank. Pickles, so it is not for the time loop."""
        if self.size == 1:
            return [value]
        mine = pickle.dumps(value)
        sizes = self.table([len(mine)])[:, 0]
        everything = np.empty(sizes.sum(), np.uint8)
        self._finish(self.comm.Iallgatherv(mine, [everything, sizes.tolist()]))
        return [pickle.loads(part.data) for part in np.split(everything, sizes.cumsum()[:-1])]

    # Failing together

    def on_each(self, work: Callable[[], Value]) -> Value:
        """Run `work` on every rank. A TrafficError on any is raised on all."""
        value: Any = None
        failure = None
        try:
            value = work()
        except TrafficError as error:
            failure = error
        if self.table([failure is not None]).any():
            raise _first_failure(self.collect((socket.gethostname(), failure)))
        return value

    def on_leader(self, work: Callable[[], Value]) -> Value | None:
        """Run `work` on rank 0 while the others wait. A TrafficError is raised on all."""
        return self.on_each(lambda: work() if self.leads else None)

    def from_leader(self, work: Callable[[], Value]) -> Value:
        """Like `on_leader`, and all ranks get the value."""
        values: list[Any] = self.collect(self.on_leader(work))
        return values[0]

    @contextlib.contextmanager
    def aborting_on_error(self) -> Iterator[None]:
        """End the whole job if this rank alone raises: the others would wait for it for ever."""
        try:
            yield
        except TrafficError:
            raise
        except (Exception, KeyboardInterrupt):
            if self.size > 1:
                report = f"rank {self.rank} of {self.size} failed:\n{traceback.format_exc()}"
                print(report, file=sys.stderr, flush=True)
                time.sleep(0.2)  # Launchers drop output that is still on its way at an abort.
                self.comm.Abort(1)
            raise
