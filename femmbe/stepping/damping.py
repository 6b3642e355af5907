"""The term D (δ - δ̂), which damps what Crank–Nicolson would leave to ring; see docs/method.md."""

from dataclasses import dataclass
from math import ceil, log2

import numpy as np

from femmbe.spaces.space import Space
from femmbe.stepping.level import Level

DEFAULT = 0.25


@dataclass(slots=True)
class Damping:
    """D = bending·KB⁻¹K + inertia·B. `anchor` is D δ̂, or None for δ̂ = 0."""

    bending: float = 0.0
    inertia: float = 0.0
    anchor: np.ndarray | None = None
    rung: float = 0.0  # a₀ + inertia, if that is to be this very number

    def work(self, delta: np.ndarray, bent: np.ndarray, mass_delta: np.ndarray) -> float:
        """This rank's part of δᵀD (δ - δ̂)."""
        work = self.bending * delta.dot(bent) + self.inertia * delta.dot(mass_delta)
        return work if self.anchor is None else work - delta.dot(self.anchor)


class Damper:
    """It costs time and some accuracy, so by default it waits until it is `engaged`.

    With `all_modes` it damps the slow ones too, which at a small order have little friction.
    """

    def __init__(self, space: Space, epsilon2: float, kappa: float, all_modes: bool) -> None:
        self._space, self._bending, self._all_modes = space, kappa * epsilon2, all_modes
        self.engaged = all_modes
        self._known: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def bent(self, before: Level, after: Level) -> np.ndarray:
        """KB⁻¹K times a step."""
        return self._space.stiffness(after.w - before.w)

    def remember(self, level: Level, bent: np.ndarray, mass_delta: np.ndarray) -> None:
        """The products of the step to this level, which the next step needs."""
        self._known = level.w, bent, mass_delta

    def damping(
        self, previous: Level, level: Level, last: np.ndarray, share: float, inertia: float
    ) -> Damping | None:
        """For δ̂ = share · last."""
        if not (self.engaged and self._bending):
            return None
        if self._known is None or self._known[0] is not level.w:
            self._known = level.w, self.bent(previous, level), self._space.mass(last)
        _, bent, mass_last = self._known
        if not self._all_modes:
            return Damping(self._bending, 0.0, share * self._bending * bent)
        # It tops a₀ up to a rung, so that steps of many sizes share one matrix.
        rung = 2 ** (ceil(4 * log2(1.1 * inertia)) / 4)
        anchor = share * (self._bending * bent + (rung - inertia) * mass_last)
        return Damping(self._bending, rung - inertia, anchor, rung)
