"""Writing arrays that are spread over the ranks into an HDF5 file that rank 0 has laid out.

With a parallel h5py all ranks write collectively. Otherwise they pass their rows to rank 0, a
piece at a time. Either way only raw data is written, so a killed job cannot damage the layout.
"""

import contextlib
import errno
import io
import math
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import DTypeLike, NDArray

from mpi_traffic.errors import InputError, TrafficError
from mpi_traffic.io import files
from mpi_traffic.io.stream import failing_late
from mpi_traffic.parallel.team import Team
from mpi_traffic.stepping import Slab

FORMAT_VERSION = 1
PIECE_BYTES = 2**24
METADATA_BYTES = 2**17
# All that h5py raises when a file is not what it should be.
DAMAGE = (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError)
# A damaged address makes a seek fail in one of these ways. HDF5's own errors have no number.
DAMAGE_NUMBERS = (None, errno.EINVAL, errno.EOVERFLOW, errno.EFBIG)


def mode(team: Team) -> str:
    parallel = h5py.get_config().mpi and team.comm is not None
    return "mpio" if parallel and os.environ.get("MPI_TRAFFIC_HDF5") != "serial" else "serial"


@contextlib.contextmanager
def open_file(path: Path, access: str = "r", **options: Any) -> Iterator[Any]:
    """Python does the reading and writing, so that HDF5 takes no lock.

    Its locks fail on NFS and under a viewer, and `locking=False` is not enough. The variable
    HDF5_USE_FILE_LOCKING overrules that, and a file that this process has open already, as a
    notebook may, is either refused or served from what was cached then.
    """
    with (
        path.open("rb") if access == "r" else failing_late(path, access) as stream,
        h5py.File(stream, access, **options) as file,
    ):
        yield file


@contextlib.contextmanager
def closing_all_on(stream: BinaryIO) -> Iterator[None]:
    """For a library that leaves its file open when it fails. HDF5 would then crash at exit."""
    try:
        yield
    except BaseException:
        name = repr(stream).encode("ascii", "replace")  # what h5py calls it
        for left_open in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE):
            if left_open.valid and left_open.name == name:
                h5py.File(left_open).close()
        raise


def sound_file() -> io.BytesIO:
    """A small file in memory, which h5py has written and read again."""
    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        file.attrs["case"] = ""
        file["time"] = np.zeros(1)
        file["time"].make_scale("time")
    with h5py.File(stream) as file:
        dict(file.attrs), file["time"][:]
    stream.seek(0)
    return stream


@contextlib.contextmanager
def reading(
    path: Path, what: str, remedy: str, control: Callable[[], object] = sound_file
) -> Iterator[Any]:
    """Open one of our files, refusing it clearly if it is missing, foreign, newer or damaged.

    A broken library raises the same errors as a damaged file. So before the file is blamed,
    `control` uses the same libraries on a sound one, and its error is left to speak for itself.
    """
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a file; check the path")
        with open_file(path) as file:
            version = file.attrs.get("format_version")
            if not isinstance(version, int | np.integer) or version < 1:
                raise InputError(f"{path} is not a {what} of mpi_traffic; {remedy}")
            if version > FORMAT_VERSION:
                raise InputError(f"{path} has format version {version}; upgrade mpi_traffic")
            yield file
    except TrafficError:
        raise
    except DAMAGE as error:
        if getattr(error, "errno", None) not in DAMAGE_NUMBERS:
            complaint = f"cannot be read ({files.cause(error)}); put that right and try again"
            raise files.Unreadable(f"{path} {complaint}") from None
        control()
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path} is damaged or is not a {what} ({cause}); {remedy}") from None


@contextlib.contextmanager
def laying_out(path: Path, data_bytes: int, **options: Any) -> Iterator[Any]:
    """Create the partial file of `path`, with all its disk space claimed."""
    partial, estimate = files.partial(path), data_bytes + METADATA_BYTES
    try:
        with open_file(partial, "w", **options) as file:
            files.reserve(partial, estimate)  # HDF5 gives back the excess when it closes the file.
            file.attrs["format_version"] = FORMAT_VERSION
            yield file
        files.reserve(partial, partial.stat().st_size, start=estimate)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise


def allocate(
    file: Any, name: str, shape: tuple[int, ...], dtype: DTypeLike, fill: float | None = None
) -> Any:
    """A contiguous dataset that already has its place in the file."""
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    return file.create_dataset(name, shape, dtype, dcpl=creation, fillvalue=fill)


def pieces(count: int, row_bytes: int) -> list[slice]:
    """Rows 0..count-1 in runs small enough for one buffer or one MPI call."""
    step = max(1, PIECE_BYTES // max(row_bytes, 1))
    return [slice(first, min(first + step, count)) for first in range(0, count, step)]


def row_bytes(array: Any) -> int:
    return array.dtype.itemsize * math.prod(array.shape[1:])


def write_slabs(
    team: Team, path: Path, slabs: Mapping[str, Slab], at: tuple[int, ...] = ()
) -> None:
    """Collectively write each slab into the dataset of its name, under the leading index `at`."""
    extents = team.table([n for slab in slabs.values() for n in (slab.start, len(slab.rows))])
    write = _write_together if mode(team) == "mpio" else _write_through_leader

    def work() -> None:
        with files.explaining_failure(path):
            write(team, path, slabs, at, extents.reshape(team.size, len(slabs), 2))

    team.on_each(work)


def sync(team: Team, path: Path) -> None:
    """Collectively put on the disk what `write_slabs` wrote, before the file is declared whole.

    Each node caches its own writes, and HDF5 does not sync when it closes a file.
    """

    def work() -> None:
        if team.leads or mode(team) == "mpio":
            with files.explaining_failure(path):
                files.sync(path)

    team.on_each(work)


def _write_together(
    team: Team, path: Path, slabs: Mapping[str, Slab], at: tuple[int, ...], extents: NDArray
) -> None:
    collective = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    collective.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    failures = []
    with h5py.File(path, "r+", driver="mpio", comm=team.comm) as file:
        for k, (name, slab) in enumerate(slabs.items()):
            dataset = file[name]
            for piece in pieces(extents[:, k, 1].max(), row_bytes(slab.rows)):
                # h5py would skip the call on a rank with nothing to write, and the rest would hang.
                rows = np.ascontiguousarray(slab.rows[piece])
                memory, target = h5py.h5s.create_simple(rows.shape), dataset.id.get_space()
                if len(rows):
                    start = (*at, slab.start + piece.start) + (0,) * (rows.ndim - 1)
                    target.select_hyperslab(start, (1,) * len(at) + rows.shape)
                else:
                    target.select_none()
                try:
                    dataset.id.write(memory, target, rows, dxpl=collective)
                except OSError as error:
                    failures.append(error)  # Keep in step with the other ranks.
    if failures:
        raise failures[0]


def _write_through_leader(
    team: Team, path: Path, slabs: Mapping[str, Slab], at: tuple[int, ...], extents: NDArray
) -> None:
    arriving = _pass_to_leader(team, slabs, extents)
    try:
        if team.leads:
            with open_file(path, "r+") as file:
                for name, start, rows in arriving:
                    file[name][(*at, slice(start, start + len(rows)))] = rows
    finally:
        for _ in arriving:  # The others send, and a leader that failed still lets them.
            pass


def _pass_to_leader(
    team: Team, slabs: Mapping[str, Slab], extents: NDArray
) -> Iterator[tuple[str, int, NDArray]]:
    for k, (name, slab) in enumerate(slabs.items()):
        for rank in range(team.size) if team.leads else [team.rank]:
            start, count = extents[rank, k]
            for piece in pieces(count, row_bytes(slab.rows)):
                sends = [(0, np.ascontiguousarray(slab.rows[piece]))] if rank == team.rank else []
                rows = np.empty((piece.stop - piece.start, *slab.rows.shape[1:]), slab.rows.dtype)
                team.exchange(sends, [(rank, rows)] if team.leads else [])
                yield name, start + piece.start, rows
