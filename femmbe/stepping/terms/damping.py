"""The term D (δ − δ̂), which damps what Crank–Nicolson would leave to ring; see docs/method.md."""

from math import ceil, log2
from typing import Self

import numpy as np

from femmbe.base.saved import Saved
from femmbe.spaces.space import Space
from femmbe.stepping.terms.term import Change, Contribution, Matrix, Stage, Work


class Damping:
    """A `Term`. It costs time and some accuracy, so by default it waits until it is `engaged`.

    With `all_modes` it damps the slow ones too, which at a small order have little friction.
    """

    def __init__(self, space: Space, biharmonic: float, mobility: float, all_modes: bool) -> None:
        self.space, self._biharmonic, self._all_modes = space, biharmonic, all_modes
        self._mobility, self.engaged = mobility, all_modes
        self.known: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def contribute(self, stage: Stage) -> Contribution | None:
        old, prediction = stage.old, stage.prediction
        if not (self.engaged and self._biharmonic and stage.method.theta < 1 and old.step_size):
            return None
        if self.known is None or self.known[0] is not old.w:
            product = self.space.stiffness(old.w - stage.previous.w)
            self.known = old.w, product, self.space.mass(prediction.last)
        _, biharmonic_increment, mass_increment = self.known
        if not self._all_modes:
            load = prediction.share * self._biharmonic * biharmonic_increment
            return _Step(self, Matrix(biharmonic=self._biharmonic), load)
        # It tops a₀ up to a power of 2^¼, so that steps of many sizes share one matrix.
        leading = stage.leading / self._mobility
        mass = 2 ** (ceil(4 * log2(1.1 * leading)) / 4) - leading
        load = self._biharmonic * biharmonic_increment + mass * mass_increment
        return _Step(self, Matrix(mass, 0.0, self._biharmonic), prediction.share * load)

    def save(self) -> dict[str, Saved]:
        return {"damping": ({"engaged": self.engaged}, [])}

    def restore(self, parts: dict[str, Saved]) -> None:
        self.engaged |= parts["damping"][0]["engaged"]


class _Step(Contribution):
    """The load is D δ̂, or None for δ̂ = 0."""

    def __init__(self, term: Damping, matrix: Matrix, load: np.ndarray | None) -> None:
        self._term, self.matrix, self.load = term, matrix, load

    def work(self, change: Change) -> Work:
        self._product = self._term.space.stiffness(change.new.w - change.old.w)
        work = self.matrix.biharmonic * change.delta.dot(self._product)
        work += self.matrix.mass * change.square
        return Work(damped=work if self.load is None else work - change.delta.dot(self.load))

    def accept(self, change: Change) -> None:
        self._term.known = change.new.w, self._product, change.mass_delta

    def dissipative(self) -> Self:
        return type(self)(self._term, self.matrix, None)
