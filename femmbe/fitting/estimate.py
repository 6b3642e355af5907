"""The best fit, how sure it is, and how it compares with other orders."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from femmbe.fitting.match import Film
from femmbe.fitting.search import Point, Search, gain
from femmbe.fitting.unknowns import ALPHA

_ASIDE = np.array([-0.2, -0.07, 0.07, 0.2])  # of the best α


@dataclass(frozen=True)
class Estimate:
    best: Point
    settled: bool
    films: list[Film]
    misfit: float  # the mean square of the residual
    covariance: np.ndarray
    widths: np.ndarray  # half of each 95% interval, in x
    profile: dict[float, float]  # the misfit against α, by rough runs
    memoryless: Point | None
    evidence: float  # the rise of χ² at α = 1, in units of its own scatter


def estimate(search: Search) -> Estimate:
    unknowns = search.problem.unknowns
    found = _estimate_from(search, Point(unknowns.start, search.rough))
    if found.memoryless and ALPHA in unknowns.names and found.profile[1.0] < 0.9 * found.misfit:
        return _estimate_from(search, found.memoryless)  # the first was only a local minimum
    return found


def _estimate_from(search: Search, rough: Point) -> Estimate:
    unknowns, match = search.problem.unknowns, search.match
    free = np.ones(len(rough.x), bool)
    match.align(search.sound(rough))
    for _ in range(3):
        rough, settled = search.minimise(rough, free, 30)
        if not match.align(search.sound(rough)):
            break
    jacobian = search.jacobian(rough, free)
    best = search.polish(rough, jacobian) if search.fine < search.rough / 2 else rough
    weights, unseen = gain(jacobian)
    known, sampled = match.scatter(weights, search.sound(rough), _others(search, rough))
    # The steps' error goes as their tolerance, so the rough runs tell that of the fine ones.
    by_steps = np.diag(((best.x - rough.x) * 2 * search.fine / search.rough) ** 2)
    covariance = known + sampled + unseen + by_steps
    share = np.maximum(sampled.diagonal() / covariance.diagonal(), 1e-6)
    freedom = match.draws / share**2  # Satterthwaite
    widths = stdtrit(freedom, 0.975) * np.sqrt(covariance.diagonal())
    films, evidence = search.sound(best), 0.0
    misfit = float(np.mean(match.residual(films) ** 2))
    profile, memoryless = _profile(search, rough, jacobian)
    if memoryless:
        index = unknowns.names.index(ALPHA) if ALPHA in unknowns.names else 0
        inflation = covariance[index, index] / (weights @ weights.T + unseen)[index, index]
        evidence = float((profile[1.0] - min(profile.values())) * len(jacobian) / inflation)
    return Estimate(best, settled, films, misfit, covariance, widths, profile, memoryless, evidence)


def _others(search: Search, point: Point) -> list[Film]:
    problem, match, (job, *_) = search.problem, search.match, search.jobs(point)
    jobs = []
    if problem.fit.match == "pixels" and problem.start:
        jobs = [replace(job, shake=1 + index, like=job) for index in range(match.draws)]
    elif problem.fit.match == "spectra" and problem.is_random:
        jobs = [replace(job, seed=seed) for seed in range(match.seeds, match.draws)]
    return [outcome.film for outcome in search.forward(jobs) if outcome.film]


def _profile(
    search: Search, best: Point, jacobian: np.ndarray
) -> tuple[dict[float, float], Point | None]:
    """α = 1 gets a fit of its own. At other orders, the rest follow to first order."""
    unknowns, model = search.problem.unknowns, search.problem.case.model
    if not isinstance(model.alpha, float):
        return {}, None
    is_alpha = unknowns.is_alpha
    order, rest = unknowns.values(best.x).get(ALPHA, model.alpha), jacobian[:, ~is_alpha]
    weights = gain(rest)[0]

    def at(alpha: float) -> Point:
        if not is_alpha.any():
            return replace(best, alpha=alpha)
        x = np.where(is_alpha, alpha, best.x)
        x[~is_alpha] -= np.clip(weights @ jacobian[:, is_alpha][:, 0] * (alpha - order), -1, 1)
        return replace(best, x=np.clip(x, *unknowns.bounds))

    points = {a: at(a) for a in (order + _ASIDE).round(3).tolist() if 0.18 < a < 0.97}
    search.films([search.jobs(point) for point in (*points.values(), at(1.0))])
    residuals, memoryless = {}, None
    for alpha, point in points.items():
        if (residual := search.residual(point)) is not None:
            residuals[alpha] = residual - rest @ (weights @ residual)
    if search.residual(at(1.0)) is not None:
        memoryless = search.minimise(at(1.0), ~is_alpha, 6)[0]
        residuals[1.0] = search.match.residual(search.sound(memoryless))
    residuals.setdefault(order, search.match.residual(search.sound(best)))
    return {a: float(np.mean(residuals[a] ** 2)) for a in sorted(residuals)}, memoryless
