"""The paper's periodic square, beside its own Fourier method."""

from collections.abc import Callable, Iterator
from functools import partial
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
type Trial = Callable[[], Point]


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
    summary, series = timed_run(case)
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


def _beside(work: str, target: float, ours: Trial, theirs: Trial) -> Ratio:
    """The best of three each, taken in turn. A femmbe run that is not accurate scores zero."""
    mine, peer = map(min, zip(*[(ours(), theirs()) for _ in range(3)], strict=True))
    detail = "femmbe {:.2f} s, error {:.1e} ({}); peer {:.2f} s, error {:.1e} ({})"
    ratio = peer[0] / mine[0] * (mine[1] <= ACCURACY)
    return Ratio(work, ratio, target, detail.format(*mine, *peer))


def _tune_fourier(potential: str) -> tuple[Trial, list[Point]]:
    """The quickest grid, start and tolerance that are accurate enough, and all that were tried."""
    tried: dict[Point, Trial] = {}
    for grid, graded in product((24, 32, 40), (100, 300, 1000)):
        before = np.inf
        for tolerance in (2e-3, 1e-3, 5e-4, 2.5e-4):
            trial = partial(fourier, potential, grid, graded, tolerance, 0.03 / graded)
            tried[point := trial()] = trial
            if point[1] <= ACCURACY or point[1] > 0.8 * before:  # or limited by its grid or start
                break
            before = point[1]
    return tried[min(point for point in tried if point[1] <= ACCURACY)], list(tried)


def benchmark(folder: Path) -> Iterator[Ratio]:
    """Example 4.3. femmbe keeps its default tolerance."""
    figure, axes = panels(1, 2, (4.6, 3.6))
    for potential, panel in zip(POTENTIALS, axes[0], strict=True):
        mine, paper = partial(ours, potential), partial(fourier, potential, 128, 30, 1e-3, 1e-3)
        yield _beside(f"Example 4.3, {potential}, as the paper runs it", 10, mine, paper)
        tuned, tried = _tune_fourier(potential)
        yield _beside(f"Example 4.3, {potential}, Fourier tuned to that accuracy", 2, mine, tuned)
        curve = [mine(*pair) for pair in ((6, 3e-3), (8, 5e-4), (8, 1e-4), (12, 2e-5))]
        for points, style, label in (
            (curve, "o-", "femmbe"),
            (tried, ".", "Fourier, other settings"),
            ([paper()], "s", "Fourier, as in the paper"),
        ):
            panel.loglog([p[0] for p in points], [p[1] for p in points], style, label=label)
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
