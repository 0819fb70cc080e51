"""The files that belong to a run: their names, the lock on them, and replacing them safely."""

import contextlib
import errno
import fcntl
import itertools
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from mpi_traffic.errors import InputError, TrafficError, refusal

SUFFIXES = (".h5", ".hdf5", ".hdf", ".nc")
# The ways in which a file system says that it does not offer a call.
UNSUPPORTED = (errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL)


class InUse(InputError):
    """Another run holds the lock on this output."""


class Unreadable(InputError):
    """The system will not hand over a file, which says nothing about what is in it."""


@dataclass(frozen=True)
class RunFiles:
    result: Path

    @property
    def suffix(self) -> str:
        """Not what follows just any dot: eps0.01 and eps0.02 must not share a checkpoint."""
        return self.result.suffix if self.result.suffix.lower() in SUFFIXES else ""

    @property
    def stem(self) -> str:
        return self.result.name.removesuffix(self.suffix)

    def beside(self, ending: str) -> Path:
        return self.result.with_name(f"{self.stem}.{ending}")

    @property
    def checkpoint(self) -> Path:
        return self.beside("checkpoint.h5")

    @property
    def all(self) -> list[Path]:
        return [
            self.checkpoint,
            self.beside("profile.png"),
            self.beside("spacetime.png"),
            self.beside("measured.png"),
            self.beside("summary.txt"),
            self.result,
        ]

    def move_aside(self, paths: list[Path]) -> list[Path]:
        """Give those of `paths` that exist the first free number. Returns their new names."""
        for number in itertools.count(1):
            aside = RunFiles(self.beside(f"{number}{self.suffix}"))
            if not any(path.exists() for path in aside.all):
                break
        pairs = zip(self.all, aside.all, strict=True)
        return [old.rename(new) for old, new in pairs if old in paths and old.exists()]


def check_writable(path: Path, key: str) -> None:
    """Refuse a path that no file could be written to, without touching anything."""
    try:
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if path.exists() and not path.is_file():
            problem = "is not a regular file"
        elif not folder.is_dir():
            problem = f"lies in {folder}, which is not a directory"
        elif not os.access(folder, os.W_OK | os.X_OK):
            problem = f"lies in {folder}, which is not writable"
        else:
            return
    except OSError as error:
        problem = f"cannot be written ({error.strerror})"
    raise refusal(key, str(path), f"{problem}; choose another place with --output")


@contextlib.contextmanager
def writing_to(path: Path, key: str = "--output") -> Iterator[Path]:
    """Make the directory of `path`, and turn a failure to write there into a refusal."""
    check_writable(path, key)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield path
    except OSError as error:
        if not _concerns(error, path):
            raise
        complaint = f"cannot be written ({cause(error)}); choose another place with --output"
        raise refusal(key, str(path), complaint) from None


def _concerns(error: OSError, path: Path) -> bool:
    """A library raises OSError too, if it lacks an encoder or one of its own files."""
    if not isinstance(error.filename, str | os.PathLike):
        return error.errno is not None
    named, real = Path(os.path.realpath(error.filename)), Path(os.path.realpath(path))
    return real.is_relative_to(named) or Path(error.filename).parent == path.parent


@contextlib.contextmanager
def explaining_failure(path: Path) -> Iterator[None]:
    """Turn a failure to write during a run, such as a full disk, into one clear message."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        remedy = "free some space" if full else "put that right"
        raise TrafficError(
            f"cannot write {path} ({cause(error)}). The last checkpoint, if there is one, is "
            f"intact: {remedy}, and run again with --resume"
        ) from None


def cause(error: Exception) -> str:
    number = getattr(error, "errno", None)
    return os.strerror(number) if number else str(error).splitlines()[0]


def partial(path: Path) -> Path:
    """Where a file is written before it takes the place of `path`."""
    return path.with_name(f"{path.name}.partial")


@contextlib.contextmanager
def _if_supported() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise


def reserve(path: Path, size: int, start: int = 0) -> None:
    """Claim the disk space from `start` up to `size` now, so as not to run out half-way."""
    # Without fallocate(2), glibc reads and writes a byte of each block: so no O_APPEND or O_WRONLY.
    descriptor = os.open(path, os.O_RDWR)
    try:
        if size > start and hasattr(os, "posix_fallocate"):
            with _if_supported():
                os.posix_fallocate(descriptor, start, size - start)
    finally:
        os.close(descriptor)  # NFS reports a full disk only here.


def sync(path: Path) -> None:
    """Put on the disk all that this node has written to `path`."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        with _if_supported():
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


def publish(path: Path) -> None:
    """Put the partial file in the place of `path`, so that a crash leaves one or the other."""
    sync(partial(path))
    partial(path).replace(path)
    with contextlib.suppress(OSError):  # Not every file system can sync a directory.
        sync(path.parent)


@contextlib.contextmanager
def claim(result: Path, notify: Callable[[str], None]) -> Iterator[None]:
    """Keep other runs off this result. The system drops the lock however the process ends."""
    path = RunFiles(result).beside("h5.lock")
    while True:
        with writing_to(result, "output.file"):
            lock = path.open("a")
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InUse(
                    f"output.file = '{result}' is being written by a run that is still going; "
                    "wait for it, or choose another place with --output"
                ) from None
            except OSError:
                notify(f"{path.parent} has no file locks: take care that no other run writes there")
            else:
                if not _still_named(path, lock.fileno()):
                    continue  # Its last holder removed it just before we got it.
            try:
                yield
            finally:
                path.unlink(missing_ok=True)
            return


def _still_named(path: Path, descriptor: int) -> bool:
    """The count of links cannot tell: NFS keeps a removed file that is open under another name."""
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ESTALE):
            raise
        return False
