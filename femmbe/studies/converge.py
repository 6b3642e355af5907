"""How many digits of a case's energy and roughness to trust."""

from collections.abc import Callable
from dataclasses import replace
from math import floor, log10
from typing import Any

from mpi4py import MPI

import numpy as np

from femmbe.base.errors import log
from femmbe.case.schema import Initial, Time
from femmbe.case.tables import changed
from femmbe.case.whole import Case
from femmbe.output.table import Rows
from femmbe.parallel.ranks import Comm
from femmbe.simulation.loop import simulate
from femmbe.simulation.plan import make_plan

_COLUMNS = ("energy", "roughness")
# At order 2, halving the cells or the steps removes three quarters of the error.
_RICHARDSON = 4 / 3
_SEEDS = 4


def converge(case: Case, comm: Comm) -> Rows:
    """For each output time and quantity, the relative errors of the case as it stands."""
    resolved = make_plan(case, comm).case
    finer = changed(resolved, {"domain.refine": case.domain.refine + 1})
    if case.initial.noise:  # new nodes would draw new noise, and so grow another film
        finer = replace(finer, initial=Initial(expression=_first_height(resolved)))
    tighter = replace(resolved, time=_halved(resolved.time))
    make_plan(finer, comm)  # refuse now if it cannot fit
    # Another mesh has other noise, so there only means over seeds can be compared.
    seeds = _SEEDS if case.model.noise else 1
    given, in_time, in_space = (
        _tables(variant, comm, name, count)
        for name, variant, count in (
            ("no change", resolved, seeds),
            ("halved steps", tighter, 1),
            ("halved cells", finer, seeds),
        )
    )
    return [
        _row(time, column, *(table[time][:, index] for table in (given, in_time, in_space)))
        for index, column in enumerate(_COLUMNS)
        for time in given
    ]


def _tables(case: Case, comm: Comm, name: str, seeds: int) -> dict[float, np.ndarray]:
    """For each output time, the columns of each seed."""
    tables = []
    for more in range(seeds):
        if comm.rank == 0:
            log.info(
                "running the case with %s%s", name, f", seed {more + 1} of {seeds}" * (seeds > 1)
            )
        seeded = changed(case, {"model.seed": (case.model.seed or 0) + more}) if more else case
        states = (state for state in simulate(seeded, comm) if state.requested and state.time)
        tables.append({s.time: [getattr(s, column) for column in _COLUMNS] for s in states})
    return {time: np.array([table[time] for table in tables]) for time in tables[0]}


def _row(
    time: float, column: str, given: np.ndarray, in_time: np.ndarray, in_space: np.ndarray
) -> dict[str, Any]:
    size = float(np.abs([given[0], in_time[0], in_space[0], 1e-300]).max())
    errors = {
        "time steps": _RICHARDSON * float(abs(in_time[0] - given[0])) / size,
        "mesh": _RICHARDSON * float(abs(in_space.mean() - given.mean())) / size,
    }
    row = {"quantity": column, "time": time, "value": float(given[0])}
    row |= {"mesh_error": errors["mesh"], "step_error": errors["time steps"]}
    if len(given) > 1:
        spread = float(np.hypot(given.std(ddof=1), in_space.std(ddof=1))) / 2**0.5 / size
        row["seed_spread"] = errors["seed"] = spread
        if errors["mesh"] < 2 * _RICHARDSON * spread * (2 / len(given)) ** 0.5:
            del errors["mesh"]  # it may be chance
    digits = max(0, floor(-log10(max(sum(errors.values()), 1e-14))))
    return row | {"digits": digits, "limited_by": max(errors, key=errors.__getitem__)}


def verdicts(rows: Rows) -> list[str]:
    advice = {
        "mesh": "use more cells or a higher degree",
        "time steps": "tighten time.tolerance or shorten the steps",
        "seed": "average over model.seed with femmbe sweep, or use a larger domain",
    }
    lines = []
    for column in _COLUMNS:
        mine = [row for row in rows if row["quantity"] == column]
        worst = max(mine, key=lambda row: (-row["digits"], row["mesh_error"] + row["step_error"]))
        lines.append(
            f"{column}: trust {worst['digits']} digit(s) at every output time (the worst is "
            f"t = {worst['time']:g}) and {mine[-1]['digits']} at the end; limited by the "
            f"{worst['limited_by']}: {advice[worst['limited_by']]}"
        )
    return lines


def _halved(time: Time) -> Time:
    """Steps of half the size. An adaptive step's error estimate goes as its square."""
    factors = {"step": 0.5, "min_step": 0.5, "max_step": 0.5, "count": 2, "graded_count": 2}
    changes: dict[str, Any] = {k: getattr(time, k) * factors[k] for k in time.given(*factors)}
    if time.points:
        points = np.union1d(0.0, time.points)
        changes["points"] = np.union1d(points, (points[1:] + points[:-1]) / 2)
    return replace(time, tolerance=time.tolerance and max(time.tolerance / 4, 1e-12), **changes)


def _first_height(case: Case) -> Callable[[np.ndarray], np.ndarray]:
    """The initial film on the case's own mesh, as a function that any rank can evaluate."""
    from dolfinx import geometry

    function = next(simulate(case, MPI.COMM_SELF)).function()
    mesh = function.function_space.mesh
    dimension = mesh.topology.dim
    cells = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
    trees = geometry.bb_tree(mesh, dimension), geometry.create_midpoint_tree(mesh, dimension, cells)

    def height(x: np.ndarray) -> np.ndarray:
        points = np.ascontiguousarray(x.T)
        return function.eval(points, geometry.compute_closest_entity(*trees, mesh, points)).ravel()

    return height
