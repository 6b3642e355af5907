"""Keeping other runs out of a folder, also those on hosts that cannot see our lock."""

import fcntl
import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from femmbe.base.errors import FemmbeError, log
from femmbe.output.files import writing
from femmbe.output.folder import CLAIM, LOCK

BEAT, SILENCE = 1.0, 20.0  # seconds between signs of life, and without any before a run is dead


class Claim:
    """A file that names its holder, whose thread keeps touching it."""

    def __init__(self, folder: Path) -> None:
        self._path, self._done = folder / CLAIM, threading.Event()
        self._mine = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "processes": _process_table(),
            "job": os.environ.get("SLURM_JOB_ID", ""),
            "restarts": int(os.environ.get("SLURM_RESTART_COUNT") or 0),
            "token": secrets.token_hex(8),
        }

    def _read(self) -> tuple[dict[str, Any], float] | None:
        """Its holder and its last sign of life. Opening the file gets past NFS's cache."""
        try:
            with self._path.open("rb") as file:
                text, touched = file.read(), os.fstat(file.fileno()).st_mtime
        except FileNotFoundError:
            return None
        with suppress(ValueError, TypeError):
            return dict(json.loads(text)), touched
        return {}, touched

    def take(self) -> None:
        for _ in range(3):
            with suppress(FileExistsError), self._path.open("x") as file:
                json.dump(self._mine, file)
                break
            if (found := self._read()) and self._outwait(*found) and self._read() == found:
                self._path.unlink(missing_ok=True)
        self.confirm()
        threading.Thread(target=self._beat, daemon=True).start()

    def _outwait(self, holder: dict[str, Any], touched: float) -> bool:
        """Until its holder is known to be dead, or has left. A living one is an error."""
        mine, clock = self._mine, self._path.with_name(LOCK)
        requeued = mine["job"] == holder.get("job") and mine["restarts"] > holder.get("restarts", 0)
        same_host = all(mine[key] == holder.get(key) for key in ("host", "processes"))
        if requeued or (same_host and not _is_running(holder["pid"])):
            return True
        clock.touch()  # the disk's own time, since hosts' clocks differ
        wait = min(SILENCE - (clock.stat().st_mtime - touched), SILENCE)
        who = f"another run is using it, on {holder.get('host', 'some host')}"
        if wait > 0:
            log.info("%s: waiting up to %.0f s to see whether %s", self._path.parent, wait, who)
        deadline = time.monotonic() + wait
        while time.monotonic() < deadline:
            time.sleep(BEAT / 5)
            if not (now := self._read()):
                return False
            if now[1] != touched:
                raise FemmbeError(f"{self._path.parent}: {who}; wait, or choose another folder")
        return True

    def _is_ours(self) -> bool:
        return (self._read() or [{}])[0] == self._mine

    def confirm(self) -> None:
        """A run that was suspended for long may have been taken for dead."""
        if not self._is_ours():
            raise FemmbeError(f"{self._path.parent}: another run has taken it over")

    def _beat(self) -> None:
        while not self._done.wait(BEAT):
            with suppress(OSError):
                if self._is_ours():
                    os.utime(self._path)

    def release(self) -> None:
        self._done.set()
        with suppress(OSError):
            if self._is_ours():
                self._path.unlink()


def _process_table() -> str:
    """Containers on one host may each have their own."""
    with suppress(OSError):
        return os.readlink("/proc/self/ns/pid")
    return ""


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    with suppress(OSError):  # a killed process stays listed until its parent has noticed
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return True


@contextmanager
def claimed(folder: Path) -> Iterator[Claim]:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        file = open(folder / LOCK, "a")  # noqa: SIM115
    with file:
        for _ in range(20):  # the ranks of a killed run take a moment to go
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except (BlockingIOError, PermissionError):
                time.sleep(0.1)
            except OSError:  # this disk has no locks, so the claim must do alone
                break
        else:
            raise FemmbeError(f"{folder}: another run is using it; wait, or choose another folder")
        claim = Claim(folder)
        try:
            with writing(folder):
                claim.take()
            yield claim
        finally:
            claim.release()
