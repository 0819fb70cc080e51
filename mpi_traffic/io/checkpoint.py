"""Checkpoints: the state of every solver and all snapshots so far, for any number of ranks."""

import contextlib
import functools
import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpi_traffic.errors import InputError, TrafficError
from mpi_traffic.io import files, hdf5, hosts, layout
from mpi_traffic.io.result import ResultWriter
from mpi_traffic.loading.case import Case
from mpi_traffic.parallel.team import Team
from mpi_traffic.stepping import Saved, Slab, State

# This version of HDF5's own format puts a checksum on its metadata.
CHECKED_METADATA = ("v108", "v108")
WORDS_AT_A_TIME = 2**16


def _checksum(rows: NDArray, first_row: int) -> int:
    """A sum of 32-bit words, each mixed with its place, so that ranks can add up their parts."""
    words = np.ascontiguousarray(rows, rows.dtype.newbyteorder("<")).reshape(-1).view("<u4")
    first = first_row * hdf5.row_bytes(rows) // 4
    total = 0
    for start in range(0, len(words), WORDS_AT_A_TIME):
        part = words[start : start + WORDS_AT_A_TIME]
        place = np.arange(first + start, first + start + len(part), dtype=np.uint64)
        mixed = ((place << np.uint64(32)) + part) * np.uint64(0xBF58476D1CE4E5B9)
        total += int((mixed ^ (mixed >> np.uint64(29))).sum())
    return total % 2**64


def _checksum_of_dataset(dataset: Any) -> int:
    pieces = hdf5.pieces(len(dataset), hdf5.row_bytes(dataset))
    return sum(_checksum(dataset[rows], rows.start) for rows in pieces) % 2**64


def write_checkpoint(
    path: Path, case: Case, team: Team, states: Mapping[str, State], result: ResultWriter
) -> None:
    """Write aside and rename, so that the last checkpoint stays whole until this one is."""
    slabs = {
        f"state/{solver}/{name}": slab
        for solver, state in states.items()
        for name, slab in state.arrays.items()
    }
    mine = [_checksum(slab.rows, slab.start) for slab in slabs.values()]
    header = {
        "identity": case.identity,
        "case": case.to_toml(),
        "times": result.times[: result.written].tolist(),
        "counters": {solver: state.counters for solver, state in states.items()},
        "checksums": dict(zip(slabs, team.sum(np.array(mine, np.uint64)).tolist(), strict=True)),
    }

    def publish() -> None:
        with files.explaining_failure(path):
            files.publish(path)

    try:
        team.on_leader(lambda: _lay_out(path, case, header, slabs, result))
        hdf5.write_slabs(team, files.partial(path), slabs)
        hdf5.sync(team, files.partial(path))
        team.on_leader(publish)
    except TrafficError:
        if team.leads:
            files.partial(path).unlink(missing_ok=True)
        raise


def _lay_out(
    path: Path, case: Case, header: dict[str, Any], slabs: Mapping[str, Slab], result: ResultWriter
) -> None:
    size = sum(slab.total * hdf5.row_bytes(slab.rows) for slab in slabs.values())
    size += layout.result_bytes(case, result.written) + len(json.dumps(header))
    with (
        files.explaining_failure(path),
        hdf5.open_file(result.path) as source,
        hdf5.laying_out(path, size, libver=CHECKED_METADATA) as file,
    ):
        for name in layout.field_paths(case):
            shape = (result.written, *source[name].shape[1:])
            copy = hdf5.allocate(file, f"result/{name}", shape, float)
            for rows in hdf5.pieces(len(copy), hdf5.row_bytes(copy)):
                copy[rows] = source[name][rows]
            header["checksums"][f"result/{name}"] = _checksum_of_dataset(copy)
        text = json.dumps(header).encode()
        file["header"] = np.frombuffer(hashlib.sha256(text).digest() + text, np.uint8)
        for name, slab in slabs.items():
            hdf5.allocate(file, name, (slab.total, *slab.rows.shape[1:]), slab.rows.dtype)


class Checkpoint:
    """A checkpoint on disk. Nothing is handed out before its checksum has been seen to match."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as file:
            stored = file["header"][:].tobytes()
            if hashlib.sha256(stored[32:]).digest() != stored[:32]:
                raise ValueError("the checksum of its header does not match")
            header = json.loads(stored[32:])
            self.identity: dict[str, Any] = header["identity"]
            self.times: list[float] = header["times"]
            self._counters, self._checksums = header["counters"], header["checksums"]
            for name, expected in self._checksums.items():
                if name.startswith("result/") and _checksum_of_dataset(file[name]) != expected:
                    raise ValueError(f"the checksum of {name} does not match")

    def _open(self) -> contextlib.AbstractContextManager[Any]:
        return hdf5.reading(self.path, "checkpoint", "run without --resume to start afresh")

    @property
    def time(self) -> float:
        """How far the foremost solver has got, in the case's units."""
        return max(each.get("case_time", each["time"]) for each in self._counters.values())

    @contextlib.contextmanager
    def snapshots(self) -> Iterator[Any]:
        with hdf5.open_file(self.path) as file:
            yield file["result"]

    def saved(self, solver: str, team: Team) -> Saved:
        def read(array: str, slab: Slab) -> None:
            name = f"state/{solver}/{array}"
            apart = hosts.without(self.path, team)
            team.on_each(lambda: None if team.rank in apart else self._read(name, slab))
            self._hand_over(name, slab, team, apart)
            mine = np.array([_checksum(slab.rows, slab.start)], np.uint64)
            if team.sum(mine).item() != self._checksums[name]:
                raise InputError(
                    f"{self.path} is damaged (the checksum of {name} does not match); "
                    "run without --resume to start afresh"
                )

        return Saved(self._counters[solver], read)

    def _hand_over(self, name: str, slab: Slab, team: Team, ranks: list[int]) -> None:
        """Rank 0 reads for the ranks that do not share its disk, a piece at a time."""
        extents = team.table([slab.start, len(slab.rows)]).tolist()
        for rank in ranks:
            start, count = extents[rank]
            for piece in hdf5.pieces(count, hdf5.row_bytes(slab.rows)):
                rows = np.empty((piece.stop - piece.start, *slab.rows.shape[1:]), slab.rows.dtype)
                part = Slab(rows, start + piece.start, slab.total)
                team.on_leader(functools.partial(self._read, name, part))
                team.exchange(
                    [(rank, rows)] if team.leads else [],
                    [(0, slab.rows[piece])] if team.rank == rank else [],
                )

    def _read(self, name: str, slab: Slab) -> None:
        with self._open() as file:
            if len(slab.rows):
                file[name].read_direct(slab.rows, np.s_[slab.start : slab.start + len(slab.rows)])
