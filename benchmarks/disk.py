"""Coarsening on an unstructured disk, beside plain FEniCSx."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

from mpi4py import MPI

import numpy as np
from common import Ratio, timed_run
from plain_dolfinx import Film

import femmbe
from femmbe.domain.shapes import annulus
from femmbe.spaces.lagrange.distribute import distribute

EPSILON, END = 0.03, 0.3  # ε is that of Example 4.4
CHECKED = (0.01, 0.03, 0.1, END)
ACCURACY = 1e-2


def height(x: np.ndarray) -> np.ndarray:
    """A few smooth waves, so that every mesh starts from the same film."""
    waves = ((18, 4, 0.3), (-8, 20, 1.1), (12, -16, 2.0), (4, 10, 0.5))
    fade = (1 - x[0] ** 2 - x[1] ** 2) ** 2
    return 0.01 * fade * sum(np.cos(a * x[0] + b * x[1] + phase) for a, b, phase in waves)


def disk(size: float, degree: int) -> Any:
    return distribute(MPI.COMM_SELF, annulus(0, 1, size, degree))


def case(mesh: Any, degree: int, time: "femmbe.Time") -> "femmbe.Case":
    return femmbe.Case(
        model=femmbe.Model(alpha=0.7, epsilon=EPSILON),
        domain=femmbe.Domain(mesh=mesh, degree=degree),
        initial=femmbe.Initial(expression=height),
        time=time,
        output=femmbe.Output(times=()),
    )


def plain(mesh: Any, degree: int, times: np.ndarray) -> tuple[float, np.ndarray]:
    """The seconds of the peer's steps alone, and its times, energies and roughnesses."""
    steps = np.diff(times)
    film = Film(
        mesh,
        height,
        slope=True,
        alpha=0.7,
        eps2=EPSILON**2,
        t_min=steps.min(),
        t_max=2 * times[-1],
        degree=degree,
    )
    seconds, rows = 0.0, []
    for tau in steps:
        clock = perf_counter()
        film.step(tau)
        seconds += perf_counter() - clock
        rows.append((film.t, *film.energy_and_roughness()))
    return seconds, np.array(rows).T


def per_step(folder: Path) -> Iterator[Ratio]:
    """The same mesh, degree and steps: those of our controller, with all their factorisations."""
    mesh = disk(0.03, 2)
    summary, series = timed_run(case(mesh, 2, femmbe.Time(end=END, tolerance=1e-3)))
    seconds, theirs = plain(mesh, 2, series["time"])
    yield Ratio(
        "the disk, with the same mesh, degree and steps",
        seconds / summary["seconds"],
        30,
        f"{summary['unknowns']} unknowns of degree 2, {summary['steps']} steps; femmbe "
        f"{1e3 * summary['seconds'] / summary['steps']:.1f} ms a step with its "
        f"{summary['factorisations']} factorisations, "
        f"peer {1e3 * seconds / summary['steps']:.0f} ms; "
        f"last roughness {series['roughness'][-1]:.4f} and {theirs[2, -1]:.4f}",
    )


def _curves(series: dict[str, np.ndarray]) -> np.ndarray:
    return np.array([series[name] for name in ("time", "energy", "roughness")])


def same_accuracy(folder: Path) -> Iterator[Ratio]:
    """Each code gets the cheapest mesh and steps that keep E and W within 1%.

    The peer has no controller. It gets ours, and the settings for it are searched with our solver
    set to the peer's scheme, since the peer itself would take hours.
    """
    exact = _curves(timed_run(case(disk(0.05, 6), 6, femmbe.Time(end=END, tolerance=1e-5)))[1])

    def error(curves: np.ndarray) -> float:
        mine, true = (
            np.array([np.interp(CHECKED, c[0], row) for row in c[1:]]) for c in (curves, exact)
        )
        return float(abs(mine / true - 1).max())

    def cheapest(degrees: tuple[int, ...], scheme: "femmbe.Scheme") -> tuple[float, ...]:
        """(cost, size, degree, tolerance); both it and the next tighter tolerance are accurate."""
        found = []
        for degree in degrees:
            for spacing in 0.036 / 1.15 ** np.arange(11):
                mesh, runs = disk(spacing * degree, degree), []
                for tolerance in (1e-4, 2e-4, 3e-4, 5e-4, 7e-4, 1e-3, 1.4e-3, 2e-3):
                    time = femmbe.Time(end=END, tolerance=tolerance)
                    summary, series = timed_run(replace(case(mesh, degree, time), scheme=scheme))
                    if error(_curves(series)) > ACCURACY:
                        break
                    runs.append(
                        (
                            summary["unknowns"] * summary["steps"],
                            spacing * degree,
                            degree,
                            tolerance,
                        )
                    )
                if len(runs) > 1:
                    found.append(runs[-1])
                    break
        return min(found)

    _, size, degree, tolerance = cheapest((4, 5, 6), femmbe.Scheme())
    mine = case(disk(size, int(degree)), int(degree), femmbe.Time(end=END, tolerance=tolerance))
    summary, series = min((timed_run(mine) for _ in range(3)), key=lambda run: run[0]["seconds"])
    ours = (
        f"femmbe {summary['seconds']:.2f} s, error {error(_curves(series)):.1e} (degree {degree}, "
        f"{summary['unknowns']} unknowns, {summary['steps']} steps)"
    )
    theirs = femmbe.Scheme(relax=False, extrapolation="linear", beta=4.0, c0=1.0)
    for label, degrees, target in (
        ("its own degree, 2", (2,), 100),
        ("our degrees", (4, 5, 6), None),
    ):
        _, size, degree, tolerance = cheapest(degrees, theirs)
        mesh, time = disk(size, int(degree)), femmbe.Time(end=END, tolerance=tolerance)
        sizes, steps = timed_run(replace(case(mesh, int(degree), time), scheme=theirs))
        seconds, curves = plain(mesh, int(degree), steps["time"])
        yield Ratio(
            f"the disk to 1%, with the peer at {label}",
            seconds / summary["seconds"],
            target,
            f"{ours}; peer {seconds:.1f} s, error {error(curves):.1e} (degree {degree}, "
            f"{sizes['unknowns']} unknowns, {sizes['steps']} steps)",
        )
