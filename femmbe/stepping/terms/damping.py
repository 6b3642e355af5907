"""The term Q (δ − δ̂), which damps what Crank–Nicolson would leave to ring; see docs/method.md."""

from typing import Self

import numpy as np

from femmbe.base.saved import Saved
from femmbe.solvers.solver import Matrix
from femmbe.spaces.space import Space
from femmbe.stepping.terms.term import Change, Contribution, Stage, Work


class Damping:
    """A `Term` of plain steps, with Q = κε² KB⁻¹K. Corrected steps have their own.

    It costs time and some accuracy, so it is `engaged` only where a case is known to need it.
    """

    def __init__(self, space: Space, biharmonic: float, engaged: bool) -> None:
        self.space, self._matrix, self._engaged = space, Matrix(biharmonic=biharmonic), engaged
        self.known: tuple[np.ndarray, np.ndarray] | None = None  # the last step's w, and K times it

    def contribute(self, stage: Stage) -> Contribution | None:
        factor, prediction = self._matrix.biharmonic, stage.prediction
        if stage.corrected or not (self._engaged and factor and stage.method.theta < 1):
            return None
        if not stage.old.step_size:
            return None
        if self.known is None or self.known[0] is not prediction.last.w:
            self.known = prediction.last.w, self.space.stiffness(prediction.last.w)
        return _Step(self, self._matrix, prediction.share * factor * self.known[1])

    def save(self) -> dict[str, Saved]:
        return {"damping": ({"engaged": self._engaged}, [])}

    def restore(self, parts: dict[str, Saved]) -> None:
        self._engaged |= parts["damping"][0]["engaged"]


class Anchored(Contribution):
    """Q (δ − anchor). The load is Q times the anchor."""

    def __init__(self, space: Space, matrix: Matrix, load: np.ndarray) -> None:
        self._space, self.matrix, self.load = space, matrix, load

    def work(self, change: Change) -> Work:
        matrix, delta, products = self.matrix, change.motion.phi, change.products
        self._biharmonic_increment = product = self._space.stiffness(change.motion.w)
        bending, anchored = self._space.algebra.dots(delta, product, delta, self.load)
        slopes = products.slopes
        if change.old.defect is not None:  # after inexact solves, Bw is not quite Kδ
            slopes += float(delta.dot(change.new.defect - change.old.defect))
        work = matrix.mass * products.itself + matrix.stiffness * slopes
        return Work(damped=work + matrix.biharmonic * bending - anchored)


class _Step(Anchored):
    def __init__(self, term: Damping, matrix: Matrix, load: np.ndarray) -> None:
        super().__init__(term.space, matrix, load)
        self._term = term

    def accept(self, change: Change) -> None:
        self._term.known = change.motion.w, self._biharmonic_increment

    def dissipative(self) -> Self:
        return type(self)(self._term, self.matrix, 0 * self.load)
