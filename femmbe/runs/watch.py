"""When a run must flush, checkpoint or stop: clocks and signals, agreed among the ranks."""

import ctypes
import signal
import threading
import time
from collections.abc import Callable
from enum import IntEnum
from typing import Any, Self

from mpi4py import MPI

import numpy as np

from femmbe.base.environment import EARLY_SIGNALS
from femmbe.parallel.ranks import Comm, on_root, wait_quietly

_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)
_FLUSH_SECONDS = 0.25
_LIBC = ctypes.CDLL(None)


class Action(IntEnum):
    NONE = 0
    FLUSH = 1
    CHECKPOINT = 2
    STOP = 3


class Watch:
    """Catches the signals while it is entered. `cause` names why the run should stop."""

    def __init__(self, walltime: float | None) -> None:
        self._now = self._flushed = self._saved = time.monotonic()
        self._deadline = (
            self._now + walltime - min(0.05 * walltime + 0.5, 30) if walltime else np.inf
        )
        self._longest_step = self._longest_save = 0.0
        self._signal, self._signal_time = 0, np.inf
        self._handlers: dict[signal.Signals, Any] = {}
        self._relay: Comm | None = None
        self._relayed = 0
        self.cause = ""

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                # Python knows nothing of a handler that C code has set, so that is kept as bytes.
                _LIBC.sigaction(number, None, native := ctypes.create_string_buffer(512))
                self._handlers[number] = signal.signal(number, self._catch), native
            if EARLY_SIGNALS:
                self._catch(EARLY_SIGNALS.pop(), None)
        return self

    def __exit__(self, *_: object) -> None:
        for number, (handler, native) in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
            _LIBC.sigaction(number, native, None)

    def _catch(self, number: int, _: object) -> None:
        if number == signal.SIGINT and time.monotonic() > self._signal_time + 2:
            raise KeyboardInterrupt  # the user has asked twice
        self._signal, self._signal_time = number, min(self._signal_time, time.monotonic())

    def poll(self, comm: Comm, interval: float) -> Action:
        """Call after each state, on all ranks."""
        before, self._now = self._now, time.monotonic()
        now = self._now
        self._longest_step = max(0.99 * self._longest_step, now - before)
        code = 0
        if self._signal:
            code = Action.STOP + self._signal
        elif now + 2 * (self._longest_step + self._longest_save) > self._deadline:
            code = Action.STOP
        elif now > self._saved + interval:
            code = Action.CHECKPOINT
        elif now > self._flushed + _FLUSH_SECONDS:
            code = Action.FLUSH
            while self._relay and self._relay.iprobe():
                self._signal, self._relayed = self._relay.recv(), self._relayed + 1
        if comm.size > 1:
            codes = np.array([code], dtype=np.int64)
            comm.Allreduce(MPI.IN_PLACE, codes, MPI.MAX)
            code = codes.item()
        if not code:
            return Action.NONE
        self._flushed = now
        if code >= Action.STOP:
            self.cause = (
                signal.Signals(code - Action.STOP).name if code > Action.STOP else "walltime"
            )
        return Action(min(code, Action.STOP))

    def restart_step(self) -> None:
        """Do not count what has just passed, such as the set-up, as a step."""
        self._now = time.monotonic()

    def saved(self) -> None:
        """Call when the checkpoint that `poll` asked for is written."""
        self._saved = time.monotonic()
        self._longest_save = max(self._longest_save, self._saved - self._now)
        self._now = self._saved

    def alone[T](self, comm: Comm, work: Callable[[], T]) -> T:
        """Rank 0 works while the others sleep, and pass on any signal that they get."""
        relay, sent = comm.Dup(), 0
        self._relay, self._relayed = relay, 0

        def work_and_wake() -> T:
            try:
                return work()
            finally:
                wait_quietly(relay.Ibarrier())

        if comm.rank:
            done = relay.Ibarrier()
            while not wait_quietly(done, 0.05):
                if self._signal:
                    relay.send(int(self._signal), dest=0)
                    self._signal, sent = 0, sent + 1
        try:
            return on_root(comm, work_and_wake)
        except (KeyboardInterrupt, SystemExit):  # on this rank alone, and freeing needs them all
            self._relay = None
            raise
        finally:
            if self._relay:
                self._free_relay(relay, sent)

    def _free_relay(self, relay: Comm, sent: int) -> None:
        """MPI has few communicators, and frees none that holds an unread message."""
        for _ in range((relay.reduce(sent) or 0) - self._relayed):
            relay.recv()
        relay.Free()
        self._relay = None
