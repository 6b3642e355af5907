"""Telling when adaptive steps have collapsed, and where."""

from math import sqrt

import numpy as np

from femmbe.base.errors import FemmbeError
from femmbe.domain.mesh import place
from femmbe.parallel.ranks import total
from femmbe.stepping.step import Stepper
from femmbe.stepping.trial import Trial

_WINDOW, _PATIENCE = 1000, 3000  # steps


class Collapse:
    """It changes no step, so a checkpoint need not keep it."""

    def __init__(self, tolerance: float) -> None:
        self._patience = 100 + 10 / sqrt(tolerance)
        self._missed = self._count = self._idle = 0
        self._path = 0.0
        self._start: tuple[float, np.ndarray] | None = None

    def watch(self, stepper: Stepper, trial: Trial, missed: bool, limited: bool) -> None:
        """`missed`: too short to reject. `limited`: held back by its error."""
        self._missed = self._missed + 1 if missed else 0
        if self._missed > self._patience:
            cause = "the film blows up, or time.tolerance is below round-off"
            raise _failure(stepper, trial, f"still miss the tolerance: {cause}")
        level = trial.level
        if self._start is None or not limited or stepper.is_driven:
            self._start, self._count, self._path = (level.time, level.phi), 0, 0.0
            return
        self._count, self._path = self._count + 1, self._path + sqrt(abs(trial.products[0]))
        if self._count == _WINDOW:
            (then, phi), self._start = self._start, None
            change = level.phi - phi
            moved = sqrt(abs(total(stepper.space.comm, change.dot(stepper.space.mass(change)))[0]))
            idle = level.time < 2.5 * then and moved < 0.05 * self._path
            self._idle = self._idle + _WINDOW if idle else 0
            if self._idle >= _PATIENCE:
                cause = "the film only oscillates; raise scheme.damping or scheme.beta"
                raise _failure(
                    stepper, trial, f"have made no headway in {_PATIENCE} tries: {cause}"
                )


def _failure(stepper: Stepper, trial: Trial, what: str) -> FemmbeError:
    space, level = stepper.space, stepper.level
    points, change = space.nodal(trial.increment.phi)
    change = np.nan_to_num(abs(change), nan=np.inf)
    mine = [(change.max(), points[:, change.argmax()].tolist())] if len(change) else []
    where = np.array(max(space.comm.allreduce(mine))[1])
    return FemmbeError(
        f"at t = {level.time:g}, steps of {trial.level.step_size:.1e} {what}. The film changes "
        f"most at {place(where)}, and its largest slope is {level.max_slope:.3g}"
    )
