"""Writing a result. It is laid out whole at the start, and rank 0 fills it in from time to time."""

import json
import platform
import time
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numba
import numpy as np

import mpi_traffic
from mpi_traffic.arrays import Reals
from mpi_traffic.errors import InputError, TrafficError
from mpi_traffic.io import files, hdf5, layout, measured
from mpi_traffic.loading.case import Case
from mpi_traffic.parallel.team import Team

# Snapshots are held back for a second, and for long enough that writing takes a small share.
LEAST_SECONDS_HELD, SHARE_FOR_WRITING = 1.0, 0.02
MOST_BYTES_HELD = 2**25


def versions(team: Team) -> str:
    return (
        f"mpi_traffic {mpi_traffic.__version__}, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, Numba {numba.__version__}, h5py {h5py.__version__}, "
        f"HDF5 {h5py.version.hdf5_version}, {team.library}"
    )


class ResultWriter:
    def __init__(self, case: Case, team: Team, path: Path, times: Reals, written: int = 0) -> None:
        self._case, self._team = case, team
        self.path, self.times, self.written = path, times, written
        self._held: list[Mapping[str, Any]] = []
        self._revised: Mapping[str, Reals] = {}
        self._failure: TrafficError | None = None
        self._due, self._bytes_held = time.monotonic() + LEAST_SECONDS_HELD, 0

    def lay_out(self, earlier: Any = None) -> None:
        """On rank 0: make the partial file, with the snapshots so far from the group `earlier`."""
        case, times = self._case, self.times
        text = {"case": case.to_toml(), "identity": json.dumps(case.identity)}
        size = layout.result_bytes(case, len(times)) + 8 * len(times) + 2 * len(str(text))
        with hdf5.laying_out(self.path, size) as file:
            file.attrs.update(
                complete=0,
                snapshots_written=self.written,
                checksum=0,
                versions=versions(self._team),
                ranks=self._team.size,
                hdf5_mode=hdf5.mode(self._team),
                **text,
            )
            units = layout.units(case)
            axis_of_time = _coordinate(file, "time", times, units)
            for group in layout.groups(case):
                node = file.create_group(group.path)
                node.attrs["name"] = group.name
                axes = {n: _coordinate(node, n, x, units) for n, x in group.coordinates.items()}
                if "position" in axes:
                    x = _described(
                        node.create_dataset("x", data=axes["position"]), "position", units
                    )
                    x.dims[0].attach_scale(axes["position"])
                for field, dimensions in group.fields.items():
                    shape = (len(times), *group.shape(field))
                    dataset = _described(
                        hdf5.allocate(node, field, shape, float, np.nan), field, units
                    )
                    for axis, scale in enumerate(
                        [axis_of_time, *(axes[name] for name in dimensions)]
                    ):
                        dataset.dims[axis].attach_scale(scale)
                    for rows in hdf5.pieces(self.written, hdf5.row_bytes(dataset)):
                        dataset[rows] = _stored(earlier[group.path], field, rows)
            measured.lay_out(file, case)

    def append(self, snapshot: Mapping[str, Any], revised: Mapping[str, Reals]) -> None:
        """Collective. Both are by dataset path. `revised` has several rows, up to this one."""
        self.written += 1
        if self._team.leads:
            self._held.append(snapshot)
            self._revised = revised
            self._bytes_held += sum(getattr(numbers, "nbytes", 8) for numbers in snapshot.values())
        self.write_if_due()
        self._team.on_leader(self._raise_failure)

    def write_if_due(self) -> None:
        """Takes no message, so a failure is kept for the next collective call."""
        if time.monotonic() > self._due or self._bytes_held > MOST_BYTES_HELD:
            self._write_held()

    def flush(self) -> None:
        """Collective. Writes all that is held back."""
        self._write_held()
        self._team.on_leader(self._raise_failure)

    def _raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def _write_held(self) -> None:
        if not self._held or self._failure:
            return
        began, stop = time.monotonic(), self.written
        try:
            with files.explaining_failure(self.path), hdf5.open_file(self.path, "r+") as file:
                rows = {name: [held[name] for held in self._held] for name in self._held[0]}
                for name, latest in (rows | dict(self._revised)).items():
                    file[name][stop - len(latest) : stop] = latest
                file.flush()  # The count must never be ahead of the data.
                file.attrs.modify("snapshots_written", stop)
        except TrafficError as error:
            self._failure = error
        self._held, self._bytes_held, now = [], 0, time.monotonic()
        self._due = now + max(LEAST_SECONDS_HELD, (now - began) / SHARE_FOR_WRITING)

    def finish(self) -> None:
        def mark_complete() -> None:
            with files.explaining_failure(self.path), hdf5.open_file(self.path, "r+") as file:
                file.attrs.modify("checksum", checksum(file))
                file.flush()
                files.sync(self.path)
                file.attrs.modify("complete", 1)

        self.flush()
        self._team.on_leader(mark_complete)


def _described(dataset: Any, name: str, units: Mapping[str, str]) -> Any:
    dataset.attrs["long_name"] = layout.LONG_NAMES.get(name, name)
    if name in units:
        dataset.attrs["units"] = units[name]
    return dataset


def _coordinate(node: Any, name: str, values: Reals, units: Mapping[str, str]) -> Any:
    scale = node.create_dataset(name, data=values)
    scale.make_scale(name)
    return _described(scale, name, units)


def _stored(group: Any, field: str, rows: slice) -> Reals:
    if field == "flow" and field not in group:  # Not every checkpoint holds it.
        return layout.flow_of(group["density"][rows], group["speed"][rows])
    return group[field][rows] if field in group else np.array(np.nan)


def checksum(file: Any) -> int:
    """CRC-32 of all the numbers of a result, in the order of their paths."""
    names: list[str] = []
    file.visit(names.append)
    crc = 0
    for name in sorted(names):
        if isinstance(dataset := file[name], h5py.Dataset):
            for rows in (
                hdf5.pieces(len(dataset), hdf5.row_bytes(dataset)) if dataset.ndim else [...]
            ):
                crc = zlib.crc32(dataset[rows].astype("<f8").data, crc)
    return crc


class Status(NamedTuple):
    identity: dict[str, Any]
    complete: bool
    end: float


def verify(path: Path) -> Status:
    """Raises InputError unless `path` is a result, undamaged as far as can be told."""
    with hdf5.reading(path, "result", "give the .h5 file that a run wrote") as file:
        if "header" in file:
            raise InputError(f"{path} is a checkpoint; give the result beside it")
        complete = bool(file.attrs["complete"])
        if complete and checksum(file) != file.attrs["checksum"]:
            raise ValueError("its checksum does not match")
        return Status(json.loads(file.attrs["identity"]), complete, float(file["time"][-1]))


def status(path: Path) -> Status | None:
    """None if there is no sound result at `path`."""
    try:
        return verify(path)
    except files.Unreadable:
        raise  # It may well be sound, so it must not be taken for lost.
    except InputError:
        return None
