"""The fitted numbers as a vector x, in which each changes by about 1 over a poor guess."""

from dataclasses import dataclass

import numpy as np

from femmbe.base.errors import InputError
from femmbe.base.expression import Expression
from femmbe.case.schema import Case

ALPHA, FLUX = "model.alpha", "model.flux"
_LEAST_ORDER, _REACH = 0.05, np.log(1e4)


@dataclass(frozen=True)
class Unknowns:
    """α is as it is, a flux is over its guess, and the others are logarithms over theirs.

    Last come the `tilts`: the slopes that levelling has taken from the start.
    """

    names: tuple[str, ...]
    guesses: tuple[float, ...]
    tilts: int

    @classmethod
    def of(cls, case: Case, tilts: int) -> "Unknowns":
        names = case.fit.parameters or ()
        return cls(names, tuple(_guess(case, name) for name in names), tilts)

    def _table(self) -> np.ndarray:
        """The start, the least and the most of each."""
        rows = [
            {ALPHA: (max(guess, _LEAST_ORDER), _LEAST_ORDER, 1), FLUX: (1, -1e4, 1e4)}.get(
                name, (0, -_REACH, _REACH)
            )
            for name, guess in zip(self.names, self.guesses, strict=True)
        ]
        return np.array([*rows, *[(0, -1e2, 1e2)] * self.tilts], float).T

    @property
    def start(self) -> np.ndarray:
        return self._table()[0]

    @property
    def bounds(self) -> np.ndarray:
        return self._table()[1:]

    @property
    def is_alpha(self) -> np.ndarray:
        return np.array([*(name == ALPHA for name in self.names), *[False] * self.tilts])

    def values(self, x: np.ndarray) -> dict[str, float]:
        return {
            name: float(own if name == ALPHA else guess * (own if name == FLUX else np.exp(own)))
            for name, guess, own in zip(self.names, self.guesses, x, strict=False)
        }


def _guess(case: Case, name: str) -> float:
    model = case.model
    derived = {"model.epsilon": model.stiffness**0.5, "model.epsilon2": model.stiffness}
    value = derived.get(name, getattr(model, name.partition(".")[2]))
    if isinstance(value, str) and not Expression(value, "xyzt").variables:
        value = float(Expression(value)())
    if not isinstance(value, float) or not value:
        raise InputError(f"fit.parameters: {name} needs one number other than 0 as its first guess")
    return value
