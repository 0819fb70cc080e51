"""File systems that lack a call, and other programs that hold a result open."""

import errno
import fcntl
import os
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
import xarray as xr
from support import job, small, small_words

from mpi_traffic import InputError, open_result, simulate
from mpi_traffic.io import files, hdf5

RESULT = Path("results/figure3a.h5")
MAIN = "import sys; from mpi_traffic.cli.main import main; sys.exit(main())"


def failing(number):
    def call(*_, **__):
        raise OSError(number, os.strerror(number))

    return call


def emulated_fallocate(descriptor, start, length):
    """What posix_fallocate(3) says that glibc does on a file system without fallocate(2)."""
    flags = fcntl.fcntl(descriptor, fcntl.F_GETFL)
    if flags & os.O_APPEND or flags & os.O_ACCMODE != os.O_RDWR:
        raise OSError(errno.EBADF, os.strerror(errno.EBADF))
    for place in range(start + (length - 1) % 4096, start + length, 4096):
        if os.pread(descriptor, 1, place) in (b"", b"\0"):
            os.pwrite(descriptor, b"\0", place)


LACKS = {
    "fallocate, under glibc": ("os.posix_fallocate", emulated_fallocate),
    "fallocate, under musl": ("os.posix_fallocate", failing(errno.EOPNOTSUPP)),
    "fsync": ("os.fsync", failing(errno.EINVAL)),
    "flock": ("fcntl.flock", failing(errno.ENOLCK)),
}


@pytest.mark.campaign("fallocate, under musl")
@pytest.mark.parametrize("lack", LACKS)
def test_a_disk_that_lacks_a_call_is_checked_and_run_on(command, monkeypatch, lack):
    usual = simulate(small(), output="usual.h5")
    monkeypatch.setattr(*LACKS[lack])
    printed = command("check", *small_words())
    assert "ready to run" in printed and ("no file locks" in printed) == (lack == "flock")
    simulate(small(settings={"time.end": 0.1, "output.every": 0.02}))
    assert simulate(small(), resume=True).equals(usual)


@pytest.mark.parametrize(
    ("call", "number", "step"),
    [
        ("os.mkdir", errno.EROFS, "make a folder"),
        ("os.posix_fallocate", errno.EDQUOT, "claim the space"),
        ("os.fsync", errno.EIO, "write"),
        ("pathlib.Path.replace", errno.EPERM, "replace a file"),
    ],
)
def test_check_finds_what_would_stop_a_run(command, monkeypatch, call, number, step):
    command("check", *small_words())
    monkeypatch.setattr(call, failing(number))
    printed = command("check", *small_words(), status=2)
    assert f"'{RESULT}' lies where a run cannot {step}" in printed
    assert os.strerror(number) in printed and not list(Path().iterdir())


def test_check_finds_a_name_with_no_room_for_the_checkpoint(command):
    assert "too long" in command("check", *small_words(), "--output", "x" * 240, status=2)
    assert not list(Path().iterdir())


@pytest.mark.long
def test_check_on_several_ranks_leaves_the_folder_as_it_was():
    Path("mine.h5").write_text("earlier")
    assert "ready to run" in job(2, "check", *small_words(), "--output", "mine.h5")
    assert [path.read_text() for path in Path().iterdir()] == ["earlier"]


def test_space_stays_claimed_while_a_file_is_laid_out():
    files.partial(Path("a.h5")).write_bytes(b"left by a killed run" * 10**5)
    with hdf5.laying_out(Path("a.h5"), 10**6) as file:
        assert files.partial(Path("a.h5")).stat().st_size >= 10**6
        hdf5.allocate(file, "numbers", (10,), float)
    assert files.partial(Path("a.h5")).stat().st_size < 10**4
    with h5py.File(files.partial(Path("a.h5"))) as file:
        assert not file["numbers"][:].any()


def test_a_lock_that_its_holder_has_just_removed_is_not_trusted(monkeypatch):
    """NFS keeps a removed file that is still open, under another name."""
    lock, flock = Path("a.h5.lock"), fcntl.flock

    def flock_as_the_holder_leaves(*arguments):
        monkeypatch.setattr(fcntl, "flock", flock)
        lock.rename(".nfs0001")
        flock(*arguments)

    monkeypatch.setattr(fcntl, "flock", flock_as_the_holder_leaves)
    with files.claim(Path("a.h5"), print), pytest.raises(files.InUse):
        files.claim(Path("a.h5"), print).__enter__()


def test_a_result_that_a_notebook_has_open_is_read_and_kept():
    first = simulate(small())
    with xr.open_datatree(RESULT, engine="h5netcdf"):
        assert open_result(RESULT).equals(first)
        assert simulate(small(), resume=True).equals(first)
        assert simulate(small(settings={"time.end": 0.3}), resume=True)["time"][-1] == 0.3
    assert not Path("results/figure3a.1.h5").exists()


VIEWER = """
import fcntl
from mpi_traffic.io.result import ResultWriter
append, viewers = ResultWriter.append, []
def append_in_view(self, *snapshot):
    if self._team.leads and not viewers:
        viewers.append(open(self.path, "rb"))
        fcntl.flock(viewers[0], fcntl.LOCK_SH)  # As HDF5 does for a reader.
    append(self, *snapshot)
ResultWriter.append = append_in_view
"""


@pytest.mark.long
@pytest.mark.parametrize("setting", ["TRUE", "BEST_EFFORT"])
def test_a_viewer_does_not_stop_a_run_where_locking_is_forced(setting):
    words = ["run", *small_words(), "--no-plot"]
    job(1, "python", "-c", VIEWER + MAIN, *words, HDF5_USE_FILE_LOCKING=setting)
    assert open_result(RESULT).attrs["complete"]


@pytest.mark.long
def test_a_result_that_another_program_has_locked_is_read():
    simulate(small())
    with RESULT.open("rb") as other:
        fcntl.flock(other, fcntl.LOCK_EX)
        environment = os.environ | {"HDF5_USE_FILE_LOCKING": "TRUE"}
        subprocess.run([sys.executable, "-c", MAIN, "export", RESULT], env=environment, check=True)
    assert Path("results/figure3a.profiles.csv").exists()


@pytest.mark.parametrize("number", [errno.EACCES, errno.EIO, errno.ESTALE, errno.EMFILE])
def test_a_result_that_cannot_be_read_is_not_called_damaged_or_moved(monkeypatch, number):
    simulate(small())
    before, opened = {*RESULT.parent.iterdir()}, hdf5.open_file
    monkeypatch.setattr(
        hdf5,
        "open_file",
        lambda path, *a, **k: (opened, failing(number))[path == RESULT](path, *a, **k),
    )
    for attempt in (lambda: open_result(RESULT), lambda: simulate(small(), resume=True)):
        with pytest.raises(InputError, match=f"cannot be read .{os.strerror(number)}"):
            attempt()
    assert {*RESULT.parent.iterdir()} == before


@pytest.mark.long
def test_damage_anywhere_is_called_damage_or_is_harmless():
    first, whole = simulate(small()), RESULT.read_bytes()
    for place in range(8, 200, 8):  # The superblock and the root group, which hold addresses.
        RESULT.write_bytes(whole[:place] + b"\xfe" * 8 + whole[place + 8 :])
        try:
            assert open_result(RESULT).equals(first)
        except InputError as error:
            assert "is damaged" in str(error) or "is not a result" in str(error)


def test_only_a_full_disk_is_told_to_free_space():
    for number, advised in {errno.ENOSPC: True, errno.EDQUOT: True, errno.EIO: False}.items():
        with (
            pytest.raises(Exception, match="cannot write") as caught,
            files.explaining_failure(RESULT),
        ):
            failing(number)()
        assert ("free some space" in str(caught.value)) == advised


FILLS_UP = """
import os, resource, sys
from mpi_traffic.cli.main import main
os.posix_fallocate = lambda *_: None
for limit in (100, 3000, 30_000, 300_000, 600_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    print("status", main([*sys.argv[1:], "--output", f"{limit}.h5"]))
"""


@pytest.mark.long
def test_a_disk_that_fills_up_despite_the_claim_ends_the_run_cleanly():
    """As one that copies on write may. HDF5 then meets the error in the middle of its work."""
    simulate(small())  # Compiles while there is room.
    words = ["run", *small_words({"particles.count": 50_000}), "--no-plot", "--quiet"]
    command = [sys.executable, "-B", "-c", FILLS_UP, *words]
    environment = os.environ | {"MPI4PY_LIBMPI": "/dev/null/libmpi.so"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.split()[1::2] == ["2", "2", "2", "1", "1"], done
    assert [("too large" in line) for line in done.stderr.splitlines()] == [True] * 5, done.stderr
    assert not list(Path().glob("*.partial"))


LOSES_A_WRITE = """
import resource
from pathlib import Path
from mpi_traffic.io import files, hdf5
path = Path("counted.h5")
with hdf5.laying_out(path, 80_000) as file:
    file.attrs["written"] = 0
    hdf5.allocate(file, "data", (10_000,), float, 0.0)
resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, resource.RLIM_INFINITY))
try:
    with hdf5.open_file(files.partial(path), "r+") as file:
        file["data"][-1] = 1.0
        file.flush()
        file.attrs.modify("written", 1)
except OSError as error:
    print(error.errno)
with hdf5.open_file(files.partial(path)) as file:
    print(file.attrs["written"], file["data"][-1])
"""


def test_nothing_is_written_after_a_write_that_failed():
    """The count lies early in the file, where there is still room."""
    done = subprocess.run([sys.executable, "-c", LOSES_A_WRITE], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == ([str(errno.EFBIG), "0", "0.0"], "")


TRACE = """
import h5py
from mpi4py import MPI
from mpi_traffic.io import files
def note(what):
    with open("trace", "a") as trace:
        print(MPI.COMM_WORLD.rank, what, file=trace)
def traced(module, name, describe):
    function = getattr(module, name)
    setattr(module, name, lambda target: (note(describe(target)), function(target))[1])
traced(files, "sync", lambda path: f"sync {path.name}")
traced(files, "publish", lambda path: f"publish {path.name}")
modify = h5py.AttributeManager.modify
h5py.AttributeManager.modify = lambda attrs, name, to: (note(name), modify(attrs, name, to))[1]
"""


@pytest.mark.skipif(not h5py.get_config().mpi, reason="only a parallel h5py writes from all ranks")
def test_every_rank_that_wrote_syncs_before_a_file_is_declared_whole():
    job(3, "python", "-c", TRACE + MAIN, "run", *small_words(), "--no-plot")
    trace = Path("trace").read_text().splitlines()
    before_publishing = trace[: trace.index("0 publish figure3a.checkpoint.h5")]
    assert {f"{k} sync figure3a.checkpoint.h5.partial" for k in range(3)} <= {*before_publishing}
    # The first rank alone writes the result.
    assert trace.index("0 sync figure3a.h5") < trace.index("0 complete")
