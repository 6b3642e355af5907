"""A cache of compiled code in which an entry is either whole or absent.

An entry's folder is named for its source, flags, target and C library, and then for its compiler.
A node without a compiler takes any compiler's entry, for the best target that it can run.
"""

import fcntl
import hashlib
import os
import platform
import shutil
import sysconfig
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from femmbe.native import targets

type Build = Callable[[Path, list[str]], object]  # into a folder, with these flags

_PATIENCE = 90  # seconds for another host's compiler, which may have died
_AHEAD: list[str] = []  # further targets to build for


@contextmanager
def for_other_nodes() -> Iterator[None]:
    targets.compiler()
    _AHEAD[:] = targets.portable()
    try:
        yield
    finally:
        _AHEAD.clear()


@cache
def roots() -> list[Path]:
    """Where to look. The last can be written to; compute nodes often cannot write to the home."""
    shared = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "femmbe"
    first = Path(os.environ.get("FEMMBE_CACHE") or shared)
    if _is_writable(first):
        return [first]
    for place in (os.environ.get("SCRATCH"), tempfile.gettempdir()):
        # Only into a folder that is ours alone, since what lies there is run.
        if place and _is_writable(scratch := Path(place, f"femmbe-{os.getuid()}"), 0o700):
            found = scratch.lstat()
            if found.st_uid == os.getuid() and not found.st_mode & 0o022:
                return [first, scratch]
    return [first, Path(tempfile.mkdtemp(prefix="femmbe-"))]


def _is_writable(folder: Path, mode: int = 0o777) -> bool:
    with suppress(OSError):
        folder.mkdir(mode, parents=True, exist_ok=True)
    return os.path.isdir(folder) and os.access(folder, os.W_OK)


def _digest(*words: str) -> str:
    return hashlib.sha256("\0".join(words).encode()).hexdigest()[:24]


def _name(key: Sequence[str], target: str) -> str:
    system = *platform.libc_ver(), platform.machine(), str(sysconfig.get_config_var("SOABI"))
    kind = targets.processor() if target == targets.NATIVE else ""
    return _digest(*key, *targets.flags_for(target), kind, *system)


def entry(key: Sequence[str], build: Build, loads: bool = False) -> tuple[Path, list[str]]:
    """A finished folder, and its flags. A build that `loads` its code must suit this processor."""
    if not (compiler := targets.compiler_name()):
        for target in targets.runnable():
            for root in roots():
                if os.path.isdir(home := root / _name(key, target)) and (
                    found := sorted(home.glob("by-*"))
                ):
                    return found[0], targets.flags_for(target)
        targets.compiler()
    for target in [*(_AHEAD[-1:] if loads else _AHEAD), targets.NATIVE]:
        name, flags = (
            Path(_name(key, target), f"by-{_digest(str(compiler))}"),
            targets.flags_for(target),
        )
        folder = next((root / name for root in roots() if os.path.isdir(root / name)), None)
        if not folder:
            _fill(folder := roots()[-1] / name, build, flags)
    return Path(str(folder)), flags


def _fill(folder: Path, build: Build, flags: list[str]) -> None:
    folder.parent.mkdir(exist_ok=True)
    with open(folder.with_name("lock"), "w") as lock:
        # The lock only saves work, and the system frees it when its holder dies.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        _wait_for_other_hosts(folder)
        if folder.is_dir():
            return
        draft = Path(
            tempfile.mkdtemp(dir=folder.parent, prefix=f"draft-{_digest(platform.node())}-")
        )
        try:
            draft.chmod(0o755)
            build(draft, flags)
            with suppress(OSError):  # another host may have finished first
                draft.rename(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _wait_for_other_hosts(folder: Path) -> None:
    """Where the lock is local to a host, a fresh draft tells that another is at work."""
    for draft in folder.parent.glob("draft-*"):
        with suppress(OSError):
            left = min(draft.stat().st_mtime + _PATIENCE - time.time(), _PATIENCE)
            deadline = time.monotonic() + left * (_digest(platform.node()) not in draft.name)
            while time.monotonic() < deadline and draft.exists() and not folder.is_dir():
                time.sleep(0.2)
