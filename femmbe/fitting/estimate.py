"""The best fit, how sure it is, and how it compares with other orders."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from femmbe.fitting.match import Film
from femmbe.fitting.search import Point, Search, gain
from femmbe.fitting.unknowns import ALPHA, SLOPE

_ASIDE = np.array([-0.2, -0.07, 0.07, 0.2])  # of the best α
_RESTARTS = 3
_WORTH_A_RESTART = 2.0  # a fall of χ², over the misfit
# A slope that is not fitted is in doubt if the scans want it changed by this much, and by this many
# half-widths of its interval.
_SLOPE_OFF, _SLOPE_WIDTHS = 0.03, 1.5


@dataclass(frozen=True)
class Estimate:
    best: Point
    settled: bool
    films: list[Film]
    misfit: float  # the mean square of the residual
    is_bad: bool  # the misfit is more than chance explains; then nothing below is worth much
    covariance: np.ndarray
    widths: np.ndarray  # half of each 95% interval, in x
    profile: dict[float, float]  # the misfit against α
    memoryless: Point | None
    evidence: float = 0.0  # the rise of χ² at α = 1, in units of its own scatter
    other_slope: float | None = None  # the factor by which a slope that is not fitted seems wrong


class Spread(NamedTuple):
    covariance: np.ndarray
    widths: np.ndarray
    inflation: np.ndarray  # of each variance, over that of independent residuals


def estimate(search: Search, rough: Point) -> Estimate:
    match, is_fitted = search.match, ALPHA in search.problem.unknowns.names
    for _ in range(_RESTARTS):
        rough, settled = descend(search, rough)
        jacobian = search.jacobian(rough, np.ones(len(rough.x), bool))
        others = _other_orders(search, rough, jacobian)
        lowest = min([rough, *others.values()] if is_fitted else [rough], key=search.misfit)
        fall = (search.misfit(rough) / search.misfit(lowest) - 1) * len(jacobian)
        rough = lowest
        if fall < _WORTH_A_RESTART * max(len(jacobian) / 100, 1):  # or it was only a local minimum
            break
    is_bad = search.misfit(rough) > match.bad_misfit
    best = rough if is_bad or search.fine >= search.rough / 2 else search.polish(rough, jacobian)
    memoryless = others.get(1.0)
    rise = (search.misfit(memoryless) - search.misfit(rough)) * len(jacobian) if memoryless else 0.0
    best, profile = _profile(search, best, others)
    if search.problem.fit.match == "spectra" and not is_bad:
        # Over its wide difference, a one-sided Jacobian would misjudge how α and M make up for
        # each other.
        centred = search.centred_jacobian(rough)
        jacobian = jacobian if centred is None else centred
    drawn = [] if is_bad else _draws(search, rough)
    # The steps' error goes as their tolerance, so the rough runs tell that of the fine ones.
    by_steps = ((best.x - rough.x) * 2 * search.fine / search.rough) ** 2
    by_steps += match.least_error**2
    spread = _spread(search, rough, jacobian, drawn, by_steps)
    found = Estimate(
        best,
        settled,
        search.sound(best),
        search.misfit(best),
        is_bad,
        *spread[:2],
        profile,
        memoryless,
    )
    if is_bad:
        return found
    evidence = _evidence(search, found, rise, jacobian, spread) if memoryless else 0.0
    return replace(found, evidence=evidence, other_slope=_slope(search, rough, jacobian, drawn))


def hopeless(search: Search, point: Point) -> Estimate | None:
    """Near the best fit, one Jacobian tells whether any fit can be good. None if one can."""
    jacobian = search.jacobian(point, np.ones(len(point.x), bool))
    residual = search.match.residual(films := search.sound(point))
    if np.mean((residual - jacobian @ gain(jacobian)[0] @ residual) ** 2) < search.match.bad_misfit:
        return None
    covariance, widths, _ = _spread(search, point, jacobian, [])
    return Estimate(point, True, films, search.misfit(point), True, covariance, widths, {}, None)


def descend(search: Search, point: Point) -> tuple[Point, bool]:
    search.match.align(search.sound(point))
    for _ in range(3):
        point, settled = search.minimise(point, np.ones(len(point.x), bool), 30)
        if not search.match.align(search.sound(point)):
            break
    return point, settled


def _order(search: Search, point: Point) -> float:
    order = search.problem.unknowns.values(point.x).get(ALPHA) or point.alpha
    return order or max(search.problem.case.model.orders)


def _other_orders(search: Search, best: Point, jacobian: np.ndarray) -> dict[float, Point]:
    """α = 1 gets a fit of its own. At other orders, the rest follow to first order."""
    unknowns = search.problem.unknowns
    if not isinstance(search.problem.case.model.alpha, float):
        return {}
    is_alpha, order = unknowns.is_alpha, _order(search, best)
    weights = gain(jacobian[:, ~is_alpha])[0]

    def at(alpha: float) -> Point:
        if not is_alpha.any():
            return replace(best, alpha=alpha)
        x = np.where(is_alpha, alpha, best.x)
        x[~is_alpha] -= np.clip(weights @ jacobian[:, is_alpha][:, 0] * (alpha - order), -1, 1)
        return replace(best, x=np.clip(x, *unknowns.bounds))

    aside = (
        [] if search.misfit(best) > search.match.bad_misfit else (order + _ASIDE).round(3).tolist()
    )
    points = {alpha: at(alpha) for alpha in [*(a for a in aside if 0.18 < a < 0.97), 1.0]}
    films = search.films([search.jobs(point) for point in points.values()])
    points = {
        alpha: point for (alpha, point), own in zip(points.items(), films, strict=True) if own
    }
    if 1.0 in points and order < 1:
        points[1.0] = search.minimise(points[1.0], ~is_alpha, 6)[0]
    return points


def _profile(
    search: Search, best: Point, others: dict[float, Point]
) -> tuple[Point, dict[float, float]]:
    """The misfits of real runs. Any that beats the best is run as finely, and may replace it."""
    if not others:
        return best, {}
    others = others | {_order(search, best): best}
    for alpha, point in others.items() if ALPHA in search.problem.unknowns.names else ():
        if search.misfit(point) < search.misfit(best):
            others[alpha] = replace(point, tolerance=best.tolerance)
    if ALPHA in search.problem.unknowns.names:
        best = min(others.values(), key=search.misfit)
    misfits = {alpha: search.misfit(others[alpha]) for alpha in sorted(others)}
    return best, {alpha: misfit for alpha, misfit in misfits.items() if misfit < np.inf}


def _draws(search: Search, point: Point) -> list[Film]:
    return [outcome.film for outcome in search.forward(search.draws(point)) if outcome.film]


def _spread(
    search: Search,
    point: Point,
    jacobian: np.ndarray,
    drawn: list[Film],
    more: np.ndarray | None = None,
) -> Spread:
    """`more` are further variances."""
    weights, unseen = gain(jacobian)
    known, sampled = search.match.scatter(weights, search.sound(point), drawn)
    covariance = known + sampled + unseen + (0 if more is None else np.diag(more))
    share = np.maximum(sampled.diagonal() / covariance.diagonal(), 1e-6)
    freedom = search.match.draws / share**2  # Satterthwaite
    widths = stdtrit(freedom, 0.975) * np.sqrt(covariance.diagonal())
    return Spread(
        covariance, widths, covariance.diagonal() / (weights @ weights.T + unseen).diagonal()
    )


def _evidence(
    search: Search, found: Estimate, rise: float, jacobian: np.ndarray, spread: Spread
) -> float:
    """The rise of χ², over its scatter. For spectra, that is also simulated without a memory.

    Series are grown at the best fit with α = 1, each sample from its own start. Those coarsen
    further, and so scatter more, than the films of a best fit that has a memory by chance.
    """
    index = int(search.problem.unknowns.is_alpha.argmax())
    inflation, null = spread.inflation[index], found.memoryless
    if null and search.problem.fit.match == "spectra" and rise > inflation:
        inflation = max(
            inflation, _spread(search, null, jacobian, _draws(search, null)).inflation[index]
        )
    return float(rise / inflation)


def _slope(search: Search, point: Point, jacobian: np.ndarray, drawn: list[Film]) -> float | None:
    """By one Gauss–Newton step that frees the slope too."""
    if SLOPE in search.problem.unknowns.names or (column := search.by_slope(point)) is None:
        return None
    wider = np.column_stack([jacobian, column])
    change = -gain(wider)[0][-1] @ search.match.residual(search.sound(point))
    doubt = max(_SLOPE_WIDTHS * _spread(search, point, wider, drawn).widths[-1], _SLOPE_OFF)
    return float(np.exp(np.clip(change, -1, 1))) if abs(change) > doubt else None
