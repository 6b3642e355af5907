"""The right side's g: a function of place and time or of the slope, and a user's own term."""

from collections.abc import Callable
from typing import Any

import numpy as np

from femmbe.heights.fields import Field
from femmbe.spaces.sample import Profile, profile, without_mean
from femmbe.spaces.space import Space
from femmbe.stepping.level import Level


class Sources:
    def __init__(
        self, space: Space, field: Field | None, sloped: bool, term: Callable[..., Any] | None
    ) -> None:
        self._space, self._field, self._term = space, field, None
        self._any = bool(field or sloped or term)
        if term:
            from femmbe.spaces.term import Term  # here, because boxes run without DOLFINx

            self._term = Term(space, term)

    def __bool__(self) -> bool:
        return self._any

    def supply(
        self, time: float, sloped: np.ndarray | None, previous: Level, level: Level
    ) -> Profile:
        """`sloped` is the load from the cell kernel. The term sees the film extrapolated."""
        parts, space = [], self._space
        if field := self._field:
            parts.append(profile(space, lambda x: field(x, time), False))
        if sloped is not None:
            parts.append(without_mean(space, sloped))
        if self._term:
            share = (time - level.time) / level.step_size if level.step_size else 0.0
            film = (
                (1 + share) * getattr(level, name) - share * getattr(previous, name)
                for name in ("mean_height", "phi", "w")
            )
            parts.append(without_mean(space, self._term.load(time, *film)))
        loads = [part.load for part in parts]
        return Profile(sum(part.mean for part in parts), sum(loads[1:], loads[0]), None)
