"""How many digits of a case's energy and roughness to trust."""

from collections.abc import Callable
from dataclasses import replace
from math import floor, log10
from typing import Any

from mpi4py import MPI

import numpy as np

from femmbe.base.errors import log
from femmbe.case.schema import Case, Initial, Time
from femmbe.case.tables import changed
from femmbe.output.table import Rows
from femmbe.parallel.ranks import Comm
from femmbe.simulation.loop import simulate
from femmbe.simulation.plan import make_plan

_COLUMNS = ("energy", "roughness")
# At order 2, halving the cells or the steps removes three quarters of the error.
_RICHARDSON = 4 / 3


def converge(case: Case, comm: Comm) -> Rows:
    """For each output time and quantity, the relative errors of the case as it stands."""
    resolved = make_plan(case, comm).case
    finer = changed(resolved, {"domain.refine": case.domain.refine + 1})
    if case.initial.noise:  # new nodes would draw new noise, and so grow another film
        finer = replace(finer, initial=Initial(expression=_first_height(resolved)))
    tighter = replace(resolved, time=_halved(resolved.time))
    make_plan(finer, comm)  # refuse now if it cannot fit
    tables = []
    for name, variant in (
        ("as given", resolved),
        ("halved steps", tighter),
        ("halved cells", finer),
    ):
        if comm.rank == 0:
            log.info("running the case with %s", name.replace("as given", "no change"))
        states = (state for state in simulate(variant, comm) if state.requested and state.time)
        tables.append({s.time: [getattr(s, column) for column in _COLUMNS] for s in states})
    return [
        _row(time, column, *(table[time][index] for table in tables))
        for index, column in enumerate(_COLUMNS)
        for time in tables[0]
    ]


def _row(time: float, column: str, value: float, in_time: float, in_space: float) -> dict[str, Any]:
    size = max(abs(value), abs(in_time), abs(in_space), 1e-300)
    steps, mesh = (_RICHARDSON * abs(other - value) / size for other in (in_time, in_space))
    return {
        "quantity": column,
        "time": time,
        "value": value,
        "mesh_error": mesh,
        "step_error": steps,
        "digits": max(0, floor(-log10(max(mesh + steps, 1e-14)))),
        "limited_by": "mesh" if mesh > steps else "time steps",
    }


def verdicts(rows: Rows) -> list[str]:
    advice = {
        "mesh": "use more cells or a higher degree",
        "time steps": "tighten time.tolerance or shorten the steps",
    }
    lines = []
    for column in _COLUMNS:
        mine = [row for row in rows if row["quantity"] == column]
        worst = max(mine, key=lambda row: row["mesh_error"] + row["step_error"])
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
