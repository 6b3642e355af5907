"""The paper's time meshes."""

import numpy as np

from femmbe.base.errors import InputError


def graded_times(end: float, count: int, grading: float = 1.0) -> np.ndarray:
    """Give the times end·(j/count)^grading, for j from 0 to count.

    Args:
        end: The last time.
        count: The number of steps.
        grading: 1 gives equal steps, and more crowds them towards t = 0.

    >>> graded_times(1.0, 2, grading=2).tolist()
    [0.0, 0.25, 1.0]
    """
    return end * (np.arange(count + 1) / count) ** grading


def graded_share(start: float, end: float, grading: float) -> float:
    """Of all steps, if the last graded one, at `start`, is as long as those after it."""
    return grading * start / (grading * start + end - start)


def graded_random_times(
    end: float,
    count: int,
    grading: float,
    *,
    graded_end: float | None = None,
    graded_count: int | None = None,
    seed: int = 0,
) -> np.ndarray:
    """Give graded times, and then times with random steps.

    Args:
        end: The last time.
        count: The number of all steps.
        grading: That of `graded_times`.
        graded_end: Where the graded steps end; by default at 1/grading.
        graded_count: Their number. By default the last is as long as the mean random step.
        seed: The seed of the random steps.
    """
    start = min(graded_end or 1 / grading, end)
    if start == end:
        return graded_times(end, count, grading)
    graded = graded_count or min(
        max(round(graded_share(start, end, grading) * count), 1), count - 1
    )
    if not 0 < graded < count:
        raise InputError(f"{count} steps leave none for the graded part or for the random part")
    lengths = np.cumsum(1 - np.random.default_rng(seed).random(count - graded))
    rest = start + (end - start) * lengths / lengths[-1]
    return np.concatenate([graded_times(start, graded, grading), rest[:-1], [end]])
