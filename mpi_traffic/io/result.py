"""Writing a result. It is laid out whole at the start and is closed between snapshots."""

import json
import platform
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numba
import numpy as np

import mpi_traffic
from mpi_traffic.arrays import Reals
from mpi_traffic.errors import InputError
from mpi_traffic.io import files, hdf5, layout, measured
from mpi_traffic.loading.case import Case
from mpi_traffic.parallel.team import Team
from mpi_traffic.stepping import Slab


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
            time = _coordinate(file, "time", times, units)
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
                    for axis, scale in enumerate([time, *(axes[name] for name in dimensions)]):
                        dataset.dims[axis].attach_scale(scale)
                    for rows in hdf5.pieces(self.written, hdf5.row_bytes(dataset)):
                        dataset[rows] = _stored(earlier[group.path], field, rows)
            measured.lay_out(file, case)

    def append(self, fields: Mapping[str, Reals], numbers: Mapping[str, float]) -> None:
        """Write the next snapshot, by dataset path. Every rank holds all of it."""
        team = self._team
        writers = team.size if hdf5.mode(team) == "mpio" else 1
        slabs = {}
        for name, field in fields.items():
            first, stop = (
                min(r, writers) * len(field) // writers for r in (team.rank, team.rank + 1)
            )
            slabs[name] = Slab(field[first:stop], first, len(field))
        hdf5.write_slabs(team, self.path, slabs, at=(self.written,))

        def finish_snapshot() -> None:
            with files.explaining_failure(self.path), hdf5.open_file(self.path, "r+") as file:
                for name, number in numbers.items():
                    file[name][self.written] = number
                file.flush()  # The count must never be ahead of the data.
                file.attrs.modify("snapshots_written", self.written + 1)

        team.on_leader(finish_snapshot)
        self.written += 1

    def finish(self) -> None:
        def mark_complete() -> None:
            with files.explaining_failure(self.path), hdf5.open_file(self.path, "r+") as file:
                file.attrs.modify("checksum", checksum(file))
                file.flush()
                files.sync(self.path)
                file.attrs.modify("complete", 1)

        hdf5.sync(self._team, self.path)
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
    return group[field][rows]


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
