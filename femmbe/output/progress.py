"""A progress bar on a terminal, and plain lines in a log."""

import sys
import time
from bisect import bisect
from contextlib import suppress
from math import log

from tqdm import tqdm


class Progress:
    def __init__(self, end: float) -> None:
        self._end, self._start = end, time.monotonic()
        self._marks: list[tuple[float, float]] = []  # seconds spent, and the time reached
        self._next_line = 0.0
        self._bar = None
        if sys.stderr.isatty():
            self._bar = tqdm(total=1.0, bar_format="{percentage:3.0f}%|{bar}| {desc}")

    def update(self, now: float, step_size: float, energy: float, last: bool = False) -> None:
        spent = time.monotonic() - self._start
        left = self._left(spent, now)
        clock = "?" if left is None else tqdm.format_interval(left)
        text = f"t = {now:.4g} of {self._end:g}, step {step_size:.2e}, energy {energy:.6g}, {clock} left"
        with suppress(OSError):  # a closed or full log must not end the run
            if self._bar is not None:
                self._bar.n = 0.0 if left is None else spent / (spent + left)
                self._bar.set_description_str(text)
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
