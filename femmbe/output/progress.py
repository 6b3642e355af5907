"""How far a run or a fit has come: a bar where one can be shown, and else plain lines."""

import sys
import time
from bisect import bisect
from contextlib import suppress
from math import log

from tqdm import tqdm

from femmbe.output.bars import open_bar


class Progress:
    def __init__(self, end: float) -> None:
        self._end, self._start = end, time.monotonic()
        self._marks: list[tuple[float, float]] = []  # seconds spent, and the time reached
        self._next_line = 0.0
        self._bar = open_bar()

    def update(self, now: float, step_size: float, energy: float, last: bool = False) -> None:
        spent = time.monotonic() - self._start
        left = self._left(spent, now)
        clock = "?" if left is None else tqdm.format_interval(left)
        text = f"t = {now:.4g} of {self._end:g}, step {step_size:.1e}, energy {energy:.6g}"
        text += f", {clock} left"
        with suppress(OSError):  # a closed or full log must not end the run
            if self._bar is not None:
                self._bar.show(0.0 if left is None else spent / (spent + left), text)
            elif last or spent >= self._next_line:
                self._next_line = spent + min(max(2.0, spent / 5), 300.0)
                print(text, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _left(self, spent: float, now: float) -> float | None:
        """Steps lengthen as the film coarsens, so the cost is extrapolated as a power of t."""
        if now >= self._end:
            return 0.0
        if now > 0 and (not self._marks or spent > 1.02 * self._marks[-1][0]):
            self._marks.append((spent, now))
        if not self._marks:
            return None
        before, then = self._marks[max(0, bisect(self._marks, (spent / 2, 0.0)) - 1)]
        if then >= now or before >= spent:
            return None
        power = min(log(spent / before) / log(now / then), 1.0)
        left = spent * ((self._end / now) ** power - 1)
        return left if left < 1e8 else None


class Tally:
    """Of work whose amount is only guessed. The guess grows when it is nearly reached."""

    def __init__(self, what: str, expected: int, shown: bool) -> None:
        self._what, self._expected, self._shown, self._next_line = what, expected, shown, 0.0
        self._done, self._bar = 0, open_bar() if shown else None

    def update(self, done: int) -> None:
        self._done, self._expected = done, max(self._expected, done + 4)
        text = f"{self._what}: {done} of about {self._expected}"
        with suppress(OSError):
            if self._bar is not None:
                self._bar.show(done / self._expected, text)
            elif self._shown and time.monotonic() >= self._next_line:
                self._next_line = time.monotonic() + 5
                print(text, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.show(1.0, f"{self._what}: {self._done}")
            self._bar.close()
