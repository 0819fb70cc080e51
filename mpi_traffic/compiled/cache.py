"""A disk cache for machine code that is safe on shared disks and cannot go stale.

Numba notices edits only to a function's own file, and its writers race. Here the folder is
named after the processor, Numba's settings and all source that can reach machine code, each
variant of a function has its own files, and one process compiles while the others wait for it. Any
file may vanish at any moment, at the price of compiling again, which is what makes pruning safe.
"""

import collections
import contextlib
import fcntl
import functools
import hashlib
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from numba.core.runtime import rtsys

PACKAGE = Path(__file__).resolve().parent.parent
# The layers that hold nothing that is compiled. An edit to them keeps the cache.
PLAIN_LAYERS = frozenset(
    {
        "cli",
        "api",
        "studies",
        "simulation",
        "analysis",
        "io",
        "case",
        "measurements",
        "loading",
        "setting",
    }
)
# Numba's settings that leave machine code as it is. Some differ between the ranks of one job.
HARMLESS = re.compile("^_|CACHE|COLOR|CUDA|GDB|HELP|THREAD|TRACEBACK|WARN")
PATIENCE_SECONDS = 120
FEWEST_LOOPS_OF_A_RUN = 4
LIMIT_BYTES = 200_000_000
# A use is noted at most this often, or a thousand ranks would all write to one shared file.
USE_RESOLUTION_SECONDS = 600
# Pruning touches nothing else, as MPI_TRAFFIC_CACHE may name a folder with other things in it.
DIGEST = "[0-9a-f]{16}"
OUR_FILE = re.compile(rf"(?:.*_)?(?P<tag>{DIGEST})(?:\.done|\.lock|-\d+\.py.*\.nb[ic](?:\.tmp.*)?)")


def watches(module: str) -> bool:
    """Would an edit to this module be noticed? Code from any other must not be cached."""
    package, _, inner = module.partition(".")
    return package == PACKAGE.name and inner.partition(".")[0] not in PLAIN_LAYERS


def _settings() -> str:
    """All of Numba's but the harmless ones, so that one it gains later is not missed."""
    numba.config.reload_config()  # Numba reads the environment anew whenever it compiles.
    found = sorted(vars(numba.config).items())
    return repr([pair for pair in found if pair[0].isupper() and not HARMLESS.search(pair[0])])


@functools.cache
def _fingerprint(settings: str) -> str:
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    digest = hashlib.sha256(repr((versions, binding.get_host_cpu_name())).encode())
    digest.update(repr((settings, PACKAGE)).encode())
    for source in sorted(PACKAGE.rglob("*.py")):
        module = ".".join(source.relative_to(PACKAGE.parent).with_suffix("").parts)
        if watches(module):
            digest.update(module.encode() + source.read_bytes())
    return digest.hexdigest()[:16]


def directory() -> Path:
    """Where this version of the package keeps its machine code."""
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    root = os.environ.get("MPI_TRAFFIC_CACHE") or Path(home, "mpi_traffic")
    return Path(root, _fingerprint(_settings()))


def is_new() -> bool:
    """Does the cache work, yet hold less than a whole run needs?"""
    folder = directory()
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK) and len(list(folder.glob("*.done"))) < FEWEST_LOOPS_OF_A_RUN


def compile_once(fresh: Callable[[], Any], signature: tuple[Any, ...], tag: str) -> Any:
    """A dispatcher from `fresh`, compiled through the cache; without it if the cache fails."""
    done = None
    try:
        folder = directory()
        folder.mkdir(parents=True, exist_ok=True)
        done = folder / f"{tag}.done"
        if not done.exists():
            with _exclusive(folder / f"{tag}.lock"):
                if not done.exists():
                    dispatcher = _compile(fresh(), signature, folder)
                    done.touch()
                    prune(folder.parent, LIMIT_BYTES)
                    return dispatcher
        with contextlib.suppress(OSError):
            if time.time() - done.stat().st_mtime > USE_RESOLUTION_SECONDS:
                os.utime(done)
        return _compile(fresh(), signature, folder)
    except numba.core.errors.NumbaError:
        raise
    except Exception:  # unwritable, full or damaged: unpickling can raise anything
        if done is not None:
            with contextlib.suppress(OSError):
                for stale in [done, *done.parent.rglob(f"*_{tag}-*")]:
                    stale.unlink()
        return fresh()


def _compile(dispatcher: Any, signature: tuple[Any, ...], folder: Path) -> Any:
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = users_folder
    if not Path(dispatcher.stats.cache_path).is_relative_to(folder):
        raise PermissionError(f"Numba cannot write to {folder}")
    _load_without_the_compiler(dispatcher)
    dispatcher.compile(signature)
    return dispatcher


def _load_without_the_compiler(dispatcher: Any) -> None:
    """Before it loads code, Numba imports all that it could compile, and SciPy with it.

    That is a third of a warm start. Finished code needs no more than Numba's runtime.
    """
    if load := getattr(getattr(dispatcher, "_cache", None), "_load_overload", None):
        rtsys.initialize(dispatcher.targetctx)
        dispatcher._cache.load_overload = load


@contextlib.contextmanager
def _exclusive(path: Path) -> Iterator[None]:
    """The lock only saves work, so do without it if it cannot be had.

    Racing writers of one variant put the same files in place, each by a rename.
    """
    deadline = time.monotonic() + PATIENCE_SECONDS
    with path.open("a") as lock:
        while time.monotonic() < deadline:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.1)
            except OSError:  # This file system has no locks.
                break
        yield


def prune(root: Path, limit_bytes: int) -> None:
    """Remove the variants that were used longest ago, of any version, until the rest fit."""
    variants = sorted(
        _variants(root), key=lambda files: max(found.st_mtime for found in files.values())
    )
    excess = sum(found.st_size for files in variants for found in files.values()) - limit_bytes
    for files in variants:
        if excess <= 0:
            break
        for path, found in files.items():
            excess -= found.st_size
            with contextlib.suppress(OSError):
                path.unlink()
        for folder in sorted({path.parent for path in files}, reverse=True):
            with contextlib.suppress(OSError):  # Only an empty one goes.
                folder.rmdir()


def _variants(root: Path) -> list[dict[Path, os.stat_result]]:
    """The files of each compiled variant. Other processes may be adding and removing some."""
    variants: dict[tuple[Path, str], dict[Path, os.stat_result]] = collections.defaultdict(dict)
    for version in root.glob("[0-9a-f]" * 16):
        for folder, _, names in os.walk(version):
            for match in filter(None, map(OUR_FILE.fullmatch, names)):
                path = Path(folder, match[0])
                with contextlib.suppress(OSError):
                    variants[version, match["tag"]][path] = path.stat()
    return list(variants.values())
