"""An estimate as fit.json has it, with what it means in plain words."""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from femmbe.base import units
from femmbe.domain.resolution import resolving_size
from femmbe.fitting.estimate import Estimate
from femmbe.fitting.pixels import Pixels
from femmbe.fitting.search import Search
from femmbe.fitting.unknowns import ALPHA

_STARTS = "The memory starts at the first scan, at t = 0. If the film had a past, α is biased."
_CHI_95, _BAD = 3.84, 4.0
# The powers of the lateral and the height scale in each number, and the rest of its unit.
_DIMENSIONS = {
    ALPHA: (0, 0, ""),
    "model.epsilon": (1, 0, ""),
    "model.epsilon2": (2, 0, ""),
    "model.mobility": (2, 0, "/time^α"),
    "model.flux": (0, 1, "/time"),
    "model.noise": (2, 2, "/time"),
}


def answer(search: Search, found: Estimate) -> dict[str, Any]:
    unknowns, names = search.problem.unknowns, search.problem.unknowns.names
    value, *ends = (
        unknowns.values(np.clip(found.best.x + side * found.widths, *unknowns.bounds))
        for side in (0, -1, 1)
    )
    parameters: dict[str, Any] = {}
    for name in names:
        low, high = sorted(end[name] for end in ends)
        numbers = {"value": value[name], "low": low, "high": high}
        factor, unit = _in_scan_units(name, search.problem.scans[0].facts)
        physical = {key: factor * number for key, number in numbers.items()} | {"unit": unit}
        parameters[name] = numbers | {"in_scan_units": physical}
    spread = np.sqrt(found.covariance.diagonal())
    correlations = found.covariance / np.outer(spread, spread)
    rows = (dict(zip(names, row, strict=False)) for row in correlations.tolist())
    memory = _memory(search, found, parameters)
    result = {
        "status": "finished",
        "match": search.problem.fit.match,
        "parameters": parameters,
        "correlations": dict(zip(names, rows, strict=False)),
        "misfit": found.misfit,
        "misfit_against_alpha": [list(pair) for pair in found.profile.items()],
        "memory": memory,
        "runs": len(search.forward.known),
        "failed_runs": sum(not outcome.film for outcome in search.forward.known.values()),
        "warnings": list(_doubts(search, found, correlations)),
        "notes": [_verdict(memory, found), _STARTS],
    }
    if isinstance(match := search.match, Pixels):
        pairs = zip(match.scans, found.films[0], strict=True)
        result["drift_in_pixels"] = [scan.compare(image)[1].tolist() for scan, image in pairs]
    return result


def _in_scan_units(name: str, facts: dict[str, Any]) -> tuple[float, str]:
    (across, up, rest), factor, words = _DIMENSIONS[name], 1.0, Counter[str]()
    for kind, key, power in (("length", "lateral_scale", across), ("height", "height_scale", up)):
        amount, unit = units.quantity(facts[key]) or (1.0, "")
        factor *= amount**power
        words[unit or kind] += power
    return factor, " ".join(word + f"^{n}" * (n > 1) for word, n in (+words).items()) + rest


def _memory(search: Search, found: Estimate, parameters: dict[str, Any]) -> dict[str, Any] | None:
    if not found.memoryless:
        return None
    below = parameters.get(ALPHA, {"high": 0})["high"] < 1
    return {
        "needed": bool(below and found.evidence > _CHI_95),
        "evidence": found.evidence,
        "misfit_at_alpha_1": found.profile[1.0],
        "parameters_at_alpha_1": search.problem.unknowns.values(found.memoryless.x),
    }


def _verdict(memory: dict[str, Any] | None, found: Estimate) -> str:
    if not memory:
        return "There is no fit at α = 1 to compare with."
    least = min(found.profile.values())
    misfits = f"the misfit is {found.profile[1.0]:.3g} at α = 1, against {least:.3g}."
    if memory["needed"]:
        verdict, caveat = "need a memory", "α may only stand in for what it lacks"
    else:
        verdict, caveat = "do not need a memory", "that says little"
    doubt = f" But the model fits badly, so {caveat}." * (found.misfit > _BAD)
    return f"The scans {verdict}: {misfits}{doubt}"


def _doubts(search: Search, found: Estimate, correlations: np.ndarray) -> Iterator[str]:
    problem, names = search.problem, search.problem.unknowns.names
    if found.misfit > _BAD:
        yield (
            f"The model fits badly: it is off by {found.misfit**0.5:.2g} times what chance "
            "explains. Do not trust the values; try other guesses, potentials or levellings."
        )
    if not found.settled:
        yield "The search did not come to rest; start again from these values."
    wide = found.widths[: len(names)] > [0.1 if name == ALPHA else 0.2 for name in names]
    pairs = combinations(range(len(names)), 2)
    tied = [(i, j) for i, j in pairs if abs(correlations[i, j]) > 0.9 and (wide[i] or wide[j])]
    for i, j in tied:
        yield (
            f"The scans cannot separate {names[i]} from {names[j]} (correlation "
            f"{correlations[i, j]:.2f}); add scans at other times, or fit only one of them."
        )
    at_limit = (abs(problem.unknowns.bounds - found.best.x) < 1e-3) & (problem.unknowns.bounds != 1)
    for i, name in enumerate(names):
        if found.widths[i] > (0.25 if name == ALPHA else 0.7) and i not in np.ravel(tied):
            yield f"The scans hardly determine {name}."
        if at_limit[:, i].any():
            yield f"{name} has reached the limit of the search."
    plan = problem.plan(found.best.x, {}, 0)
    enough = resolving_size(plan.case.model.stiffness**0.5, plan.case.domain.degree)
    if plan.substrate.largest > enough:
        yield f"The mesh is too coarse for this ε; fit again with cells of {enough:.3g} or less."
