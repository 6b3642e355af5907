"""Scans of different samples, by the logarithms of their radial spectra."""

from itertools import product

import numpy as np
from scipy.optimize import minimize_scalar

from femmbe.base.errors import InputError, blaming
from femmbe.fitting.match import Disagreement, Film, Match
from femmbe.fitting.noise import frequencies, tapered_power
from femmbe.fitting.problem import Problem
from femmbe.fitting.starts import is_gaussian
from femmbe.fitting.unknowns import FLUX
from femmbe.heights.cleaning import level
from femmbe.heights.relief import Relief

_WINDOW = (35 / 18) ** 2  # how many modes a Hann window makes one
_LARGE = 190  # nodes along a side, from which a film averages over many mounds by itself
_BAD = 4.0  # times the misfit of Gaussian films; a few mounds reach half of that by chance
_TRUST = 0.05  # the least error of a shell, since cells and steps are not exact


class Spectra(Match):
    # With a smaller difference, the Jacobian would follow one film's chaos and not the trend.
    difference = 0.08
    least_error = 0.005  # a node for each pixel moves the numbers by about so much
    draws = 20  # small films scatter far more than Gaussian ones

    def __init__(self, problem: Problem) -> None:
        self.draws_start = bool(problem.start and is_gaussian(problem.start))
        is_large = np.ptp(problem.bounds, axis=0).min() > _LARGE * problem.spacing
        self.seeds = (
            (problem.fit.seeds or (2 if is_large else 4))
            if problem.is_random or self.draws_start
            else 1
        )
        # The share of one film's scatter that the model's mean keeps. A first scan is one sample,
        # and even its spectrum alone decides about a quarter.
        self._kept = 1 / self.seeds + 0.25 * self.draws_start
        self._kept = 1.0 if problem.start and not self.draws_start else self._kept
        self.scans = []
        for scan, path in zip(problem.scans, problem.paths, strict=True):
            with blaming(f"fit.scans: {path}"):
                self.scans.append(_Scan(problem, scan))
        self.grids = [scan.grid for scan in self.scans]
        chance = [
            s.fewest * (1 / len(s.tiles) + 1 / s.model_tiles / self.seeds) for s in self.scans
        ]
        self.bad_misfit = _BAD * float(np.mean(chance))

    def observe(self, index: int, image: np.ndarray) -> np.ndarray:
        return self.scans[index].shells(image)

    def align(self, films: list[Film]) -> bool:
        return False

    def residual(self, films: list[Film]) -> np.ndarray:
        tiles = (np.vstack(own) for own in zip(*films, strict=True))
        return np.concatenate([s.compare(own)[0] for s, own in zip(self.scans, tiles, strict=True)])

    def disagreement(self, index: int, films: list[Film]) -> Disagreement:
        scan = self.scans[index]
        residual = scan.compare(np.vstack([film[index] for film in films]))[0][:-1]
        ratios = np.exp(residual * scan.errors[:-1])
        return Disagreement(float(np.mean(residual**2)), 2 * np.pi / scan.k, abs(residual), ratios)

    def scatter(
        self, gain: np.ndarray, films: list[Film], others: list[Film]
    ) -> tuple[np.ndarray, np.ndarray]:
        """As for Gaussian films; and more where the model's own scatter more, or fit worse."""
        residual, both = self.residual(films), 1 + 1 / self.seeds
        expected = 0.0  # χ², by the model's own scatter
        seen, shared = np.zeros(len(gain)), np.zeros((len(films) + len(others), len(gain)))
        instrument = np.zeros(len(gain))
        parts = np.split(gain, np.cumsum([len(scan.errors) for scan in self.scans])[:-1], axis=1)
        for scan, part, own in zip(
            self.scans, parts, zip(*films, *others, strict=True), strict=True
        ):
            pooled = np.vstack(own)
            floor = scan.compare(pooled)[1]
            shifts = [scan.logs(tiles, floor) / scan.errors @ part.T for tiles in own]
            if len(own) > 1:
                seen += np.vstack(shifts).var(axis=0, ddof=1) / len(scan.tiles)
                spread = (scan.logs(pooled, floor) / scan.errors).var(axis=0, ddof=1)
                expected += both * spread.sum() / len(scan.tiles)
            shared += np.mean(shifts, axis=1)
            # The model has only the mean of the instrument's noise, and a scan its scatter too.
            film = pooled[:, :-1].mean(axis=0)
            instrument += part[:, :-1] ** 2 @ (noisy := 1 - (film / (film + floor)) ** 2)
            expected += noisy.sum()
        seen += shared.var(axis=0) * self._kept  # one film serves every time
        freedom = max(1 - len(gain) / len(residual), 0.1)
        excess = max(residual @ residual / freedom / max(expected, both * len(residual)), 1)
        gaussian = both * gain @ gain.T
        ratio = (seen + instrument) / np.maximum(gaussian.diagonal(), 1e-300)
        more, sampled = np.sqrt(excess * np.maximum(ratio, 1)), np.diag(excess * seen)
        return gaussian * np.outer(more, more) - sampled, sampled


class _Scan:
    """It and the model are cut into equal tiles, the size of the smaller, and treated alike."""

    def __init__(self, problem: Problem, scan: Relief) -> None:
        margin, self._levelling = problem.fit.margin or 0, problem.levelling
        heights = scan.heights[margin : -margin or None, margin : -margin or None]
        pixel = np.divide(scan.size, scan.heights.shape)
        room = np.floor(np.ptp(problem.bounds, axis=0) / pixel + 1e-3).astype(int)
        self._tile = tuple(np.minimum(room, heights.shape))
        if min(self._tile) < 16:
            raise InputError("the domain is less than 16 of its pixels across")
        self.model_tiles = int(np.minimum(room // self._tile, 3).prod())
        self.grid = tuple(np.minimum(room // self._tile, 3) * self._tile), pixel
        # A periodic scan has no edges to hide, and without a window it has more waves to count.
        is_period = all(scan.wraps) and self._tile == scan.heights.shape
        self._tapers = not (is_period and {*self._levelling} <= {"mean"})
        k, lowest = frequencies(self._tile, pixel), 2 * np.pi / (pixel * self._tile).min()
        # A beam's noise fills waves that are too short for the mesh to get right.
        shortest = max(2 * pixel.max(), 4 * problem.spacing * bool(problem.case.model.noise))
        edges = [0.9 * lowest]
        while edges[-1] < 2 * np.pi / shortest or len(edges) < 4:
            edges.append(max(edges[-1] + 1.6 * lowest, 1.2 * edges[-1]))
        self._shell = np.digitize(k, edges).ravel()
        self._counts = np.bincount(self._shell)[1 : len(edges)]
        self.k = np.bincount(self._shell, k.ravel())[1 : len(edges)] / self._counts
        self.tiles = self.shells(heights)
        self.fewest = min(len(self.tiles), self.model_tiles)  # the errors are those of so many
        errors = np.sqrt(
            (_WINDOW / 2 if self._tapers else 1) / self._counts / self.fewest + _TRUST**2
        )
        # The mean height is the last entry. It counts only for a flux.
        has_mean = FLUX in problem.unknowns.names and not self._levelling
        self.errors = np.append(errors, 0.1 * heights.std() if has_mean else np.inf)

    def shells(self, image: np.ndarray) -> np.ndarray:
        """For each tile on the domain, the mean power in each shell, and then its mean height."""
        rows, (across, down) = [], self._tile
        for i, j in product(range(len(image) // across), range(image.shape[1] // down)):
            tile = image[i * across : (i + 1) * across, j * down : (j + 1) * down]
            if np.isfinite(tile).all():
                power = tapered_power(level(tile.T, self._levelling).T, self._tapers)
                sums = np.bincount(self._shell, power.ravel())[1 : len(self.k) + 1]
                rows.append([*np.maximum(sums / self._counts, 1e-200), tile.mean()])
        if not rows:
            raise InputError('domain: must hold a rectangle of the scan for fit.match = "spectra"')
        return np.array(rows)

    def logs(self, tiles: np.ndarray, floor: float) -> np.ndarray:
        return np.column_stack([np.log(tiles[:, :-1] + floor), tiles[:, -1]])

    def compare(self, tiles: np.ndarray) -> tuple[np.ndarray, float]:
        """The residual, and the instrument's white noise that makes it least."""
        own, least = self.logs(self.tiles, 0.0).mean(axis=0), np.log(self.tiles[:, :-1].min())

        def residual(floor: float) -> np.ndarray:
            return (own - self.logs(tiles, np.exp(floor)).mean(axis=0)) / self.errors

        best = minimize_scalar(
            lambda floor: (residual(floor) ** 2).sum(), bounds=(least - 9, least + 0.5)
        )
        return residual(best.x), float(np.exp(best.x))
