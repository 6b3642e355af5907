"""The right side's g: a function of place and time or of the slope, and a user's own term."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from femmbe.base.saved import Saved
from femmbe.fractional.history import History
from femmbe.heights.fields import Field
from femmbe.spaces.sample import Profile, profile, without_mean
from femmbe.spaces.space import Space
from femmbe.stepping.terms.term import Change, Contribution, Stage, Work


class Sources:
    """A `Term`. The mean height obeys ∂^α mean = mean g by itself, with a history of its own."""

    def __init__(
        self,
        space: Space,
        mobility: float,
        history: History,
        field: Field | None,
        form: Callable[..., Any] | None,
    ) -> None:
        self._space, self._mobility, self._history = space, mobility, history
        self._field, self._form = field, None
        if form:
            from femmbe.spaces.term import Term  # here, because boxes run without DOLFINx

            self._form = Term(space, form)

    def contribute(self, stage: Stage) -> Contribution:
        parts = list(self._parts(stage))
        mean, loads = sum(part.mean for part in parts), [part.load for part in parts]
        recalled = self._history.memory(stage.span.size, stage.method.formula).item()
        rise = (mean - recalled) / stage.leading
        return _Step(self._history, sum(loads[1:], loads[0]) / self._mobility, rise)

    def _parts(self, stage: Stage) -> Iterator[Profile]:
        space, time, old = self._space, stage.time, stage.old
        if field := self._field:
            yield profile(space, lambda x: field(x, time), False)
        if stage.slope_source is not None:
            yield without_mean(space, stage.slope_source)
        if self._form:
            share = (time - old.time) / old.step_size if old.step_size else 0.0
            extrapolated = (
                (1 + share) * getattr(old, name) - share * getattr(stage.previous, name)
                for name in ("mean_height", "phi", "w")
            )
            yield without_mean(space, self._form.load(time, *extrapolated))

    def save(self) -> dict[str, Saved]:
        numbers, rows = self._history.save()
        return {"mean_history": (numbers | {"rows": [row.item() for row in rows]}, [])}

    def restore(self, parts: dict[str, Saved]) -> None:
        numbers = parts["mean_history"][0]
        self._history.restore(numbers, [np.array([row]) for row in numbers["rows"]])


class _Step(Contribution):
    def __init__(self, history: History, load: np.ndarray, rise: float) -> None:
        self._history = history
        self.load = self.explicit = self._supply = load
        self.rise = self.sampled_rise = rise

    def work(self, change: Change) -> Work:
        return Work(supplied=self._supply.dot(change.delta))

    def accept(self, change: Change) -> None:
        self._history.push(np.array([self.rise]), change.new.step_size)
