"""What a way of matching must do."""

from typing import NamedTuple, Protocol

import numpy as np

type Film = list[np.ndarray]  # what one forward run shows of each scan


class Disagreement(NamedTuple):
    misfit: float
    wavelengths: np.ndarray  # of shells of waves, the longest first
    sizes: np.ndarray  # in each, in standard deviations
    ratios: np.ndarray | None = None  # of the scan's power to the model's


class Match(Protocol):
    """A residual is in standard deviations, and comes from one `Film` for each of the seeds."""

    seeds: int
    draws_start: bool  # whether those films start from other samples, and not from the first scan
    bad_misfit: float  # more than chance explains
    least_error: float  # in x, which no scan is large enough to remove
    difference: float  # in x, for the Jacobian
    draws: int  # runs from which the scatter is estimated
    grids: list[tuple[tuple[int, ...], np.ndarray]]  # for each scan, the model's pixels and size

    def observe(self, index: int, image: np.ndarray) -> np.ndarray:
        """Of the model on one of the grids, which is NaN outside the domain."""

    def align(self, films: list[Film]) -> bool:
        """Settle whatever must stay fixed in a search, and tell whether that has changed."""

    def residual(self, films: list[Film]) -> np.ndarray: ...

    def disagreement(self, index: int, films: list[Film]) -> Disagreement:
        """Of one scan with the model."""

    def scatter(
        self, gain: np.ndarray, films: list[Film], others: list[Film]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of gain @ residual, in a well-known part and one from these few `others`.

        They have shaken starts for pixels, and are further samples for spectra.
        """
