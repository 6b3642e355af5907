"""The paper's periodic square, beside its own Fourier method."""

from collections.abc import Iterator
from itertools import chain, product
from pathlib import Path
from time import perf_counter

import numpy as np
from common import Ratio, demo, reference, timed_run
from fourier import Film, benchmark_height

from femmbe.figures.canvas import panels, save

ACCURACY = 1e-3
POTENTIALS = ("slope", "no-slope")

type Point = tuple[float, float, str]  # seconds, error, settings


def error(potential: str, times: np.ndarray, energy: np.ndarray, roughness: np.ndarray) -> float:
    """The worst over the reference's times: relative in W, and to max(|E|, 1) in E."""
    return max(
        max(
            abs(np.interp(row["time"], times, roughness) / row["roughness"] - 1),
            abs(np.interp(row["time"], times, energy) - row["energy"]) / max(abs(row["energy"]), 1),
        )
        for row in reference("benchmark", potential=potential)
    )


def ours(potential: str, cells: int = 8, tolerance: float = 1e-4) -> Point:
    times = [row["time"] for row in reference("benchmark", potential=potential)]
    changes = {"model.potential": potential, "domain.cells": cells, "domain.degree": 6}
    case = demo("benchmark", changes | {"time.tolerance": tolerance, "output.times": times})
    summary, series = min((timed_run(case) for _ in range(3)), key=lambda run: run[0]["seconds"])
    worst = error(potential, series["time"], series["energy"], series["roughness"])
    return (
        summary["seconds"],
        worst,
        f"{cells}² cells of degree 6, tolerance {tolerance:g}, {summary['steps']} steps",
    )


def fourier(potential: str, grid: int, graded: int, tolerance: float, least: float) -> Point:
    """Only the peer's steps are timed, not the energy and roughness that ours also gives."""
    start = 0.01 * (np.arange(graded + 1) / graded) ** 3
    height, slope = benchmark_height(grid), potential == "slope"
    film = Film(height, slope=slope, alpha=0.7, eps2=0.1, t_min=min(start[1], 1e-9), t_max=40)
    steps, seconds, rows = chain(film.march(start), film.adapt(30, least, 0.1, tolerance)), 0.0, []
    while True:
        clock = perf_counter()
        time = next(steps, None)
        seconds += perf_counter() - clock
        if time is None:
            settings = f"{grid}², {graded} graded steps, tolerance {tolerance:g}, {len(rows)} steps"
            return seconds, error(potential, *np.array(rows).T), settings
        rows.append((time, film.energy(), film.roughness()))


def _beside(work: str, target: float, mine: Point, peer: Point) -> Ratio:
    detail = "femmbe {:.2f} s, error {:.1e} ({}); peer {:.2f} s, error {:.1e} ({})"
    return Ratio(
        work, peer[0] / mine[0] * (mine[1] <= ACCURACY), target, detail.format(*mine, *peer)
    )


def benchmark(folder: Path) -> Iterator[Ratio]:
    """Example 4.3. The peer's settings are searched for the quickest that is accurate enough."""
    figure, axes = panels(1, 2, (4.6, 3.6))
    for potential, panel in zip(POTENTIALS, axes[0], strict=True):
        paper, mine = fourier(potential, 128, 30, 1e-3, 1e-3), ours(potential)
        yield _beside(f"Example 4.3, {potential}, as the paper runs it", 10, mine, paper)
        tried = []
        for grid, graded in product((24, 32, 40, 48), (100, 300, 1000)):
            for tolerance in (2e-3, 1e-3, 5e-4, 2.5e-4):
                tried.append(fourier(potential, grid, graded, tolerance, 0.03 / graded))
                enough = [point for point in tried if point[1] <= ACCURACY]
                # Stop once this is accurate, or too slow to win, or limited by its grid or start.
                stalled = tolerance < 2e-3 and tried[-1][1] > 0.8 * tried[-2][1]
                if stalled or (enough and tried[-1][0] >= min(enough)[0] / 1.5):
                    break
        best = min(enough) if enough else min(tried, key=lambda point: point[1])
        searched = [
            ours(potential, *pair) for pair in product((7, 8, 9), (1.4e-4, 2e-4, 4e-4, 8e-4))
        ]
        tuned = min(point for point in [mine, *searched] if point[1] <= ACCURACY or point is mine)
        yield _beside(f"Example 4.3, {potential}, Fourier tuned, femmbe by default", 2, mine, best)
        yield _beside(f"Example 4.3, {potential}, both tuned", 2, tuned, best)
        curve = [ours(potential, *pair) for pair in ((6, 3e-3), (8, 5e-4), (8, 1e-4), (12, 2e-5))]
        panel.loglog(*zip(*(p[:2] for p in curve), strict=True), "o-", label="femmbe")
        panel.loglog(
            *zip(*(p[:2] for p in tried), strict=True), ".", label="Fourier, other settings"
        )
        panel.loglog(*paper[:2], "s", label="Fourier, as in the paper")
        panel.axhline(ACCURACY, color="k", linestyle=":", linewidth=0.8)
        panel.set(title=potential, xlabel="seconds", ylabel="worst error")
        panel.legend(fontsize=8)
    save(figure, folder / "work-precision", ["png"])


def coarsening(folder: Path) -> Iterator[Ratio]:
    """Example 4.4 at 128² unknowns and α = 0.7."""
    for potential, least in zip(POTENTIALS, (1.25e-4, 3.32e-5), strict=True):
        noise = np.random.default_rng(0).uniform(-1e-3, 1e-3, (128, 128))
        start = 10 * least * (np.arange(31) / 30) ** 3  # whose last step is the paper's τ_min
        film = Film(
            noise, slope=potential == "slope", alpha=0.7, eps2=0.03**2, t_min=start[1], t_max=600
        )
        clock = perf_counter()
        steps = sum(1 for _ in chain(film.march(start), film.adapt(500, least, 0.1)))
        seconds = perf_counter() - clock
        rows = reference("coarsening", potential=potential, alpha=0.7)
        for tolerance, target in ((None, 4), (1e-4, None)):
            changes = {"model.potential": potential, "time.tolerance": tolerance}
            summary, series = timed_run(demo("coarsening", changes))
            gap = max(
                abs(np.interp(row["time"], series["time"], series[name]) / row[name] - 1)
                for row in rows
                for name in ("energy", "roughness")
            )
            yield Ratio(
                f"Example 4.4, {potential}, tolerance {tolerance or 'by default'}",
                seconds / summary["seconds"],
                target,
                f"femmbe {summary['seconds']:.1f} s, {summary['steps']} steps, within {gap:.1%} of "
                f"the reference's one random start; peer {seconds:.1f} s, {steps} steps",
            )
