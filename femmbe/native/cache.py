"""A cache of compiled code in which an entry is either whole or absent."""

import fcntl
import hashlib
import os
import platform
import shlex
import shutil
import sysconfig
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path


@cache
def processor() -> str:
    """What -march=native depends on. The nodes of a cluster share a cache, but not this."""
    try:
        with open("/proc/cpuinfo") as file:
            first = file.read(16384).split("\n\n")[0]
    except OSError:
        return platform.node()
    keys = ("vendor_id", "cpu", "model", "flags", "features", "isa")
    lines = [line for line in first.lower().splitlines() if line.startswith(keys)]
    return "\n".join(line for line in lines if "hz" not in line and "cores" not in line)


def native_flags() -> list[str]:
    """For this processor. $FEMMBE_CFLAGS come last, so they can name another."""
    tuning = "-march=native" if platform.machine() == "x86_64" else "-mcpu=native"
    return ["-O3", "-g0", tuning, *shlex.split(os.environ.get("FEMMBE_CFLAGS", ""))]


@cache
def _root() -> Path:
    shared = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "femmbe"
    root = Path(os.environ.get("FEMMBE_CACHE") or shared)
    with suppress(OSError):
        root.mkdir(parents=True, exist_ok=True)
    # Compute nodes often cannot write to the home folder.
    return root if os.access(root, os.W_OK) else Path(tempfile.mkdtemp(prefix="femmbe-"))


@contextmanager
def entry(*key: str) -> Iterator[Path]:
    """The folder for this key: the finished one, or an empty one that is kept if all goes well."""
    identity = [*key, processor(), platform.machine(), str(sysconfig.get_config_var("SOABI"))]
    folder = _root() / hashlib.sha256("\0".join(identity).encode()).hexdigest()[:32]
    if folder.is_dir():
        yield folder
        return
    with open(folder.with_suffix(".lock"), "w") as lock:
        # The lock only saves work, and the system frees it when its holder dies.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        if folder.is_dir():
            yield folder
            return
        draft = Path(tempfile.mkdtemp(dir=folder.parent, prefix=f"{folder.name}.draft-"))
        try:
            yield draft
            with suppress(OSError):  # another node may have finished first
                draft.rename(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
