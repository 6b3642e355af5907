"""Pictures of φ and Δφ."""

import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from femmbe.analysis.result import Result
from femmbe.analysis.statistics import surface_of
from femmbe.figures.canvas import panels, render
from femmbe.figures.relief import paint

LABELS = {"phi": r"$\varphi$", "laplacian": r"$\Delta\varphi$"}
_COLOURS = {"phi": "viridis", "laplacian": "RdBu_r"}


def draw_fields(axes: Sequence[Any], frame: Any, title: str, budget: int = 60_000) -> None:
    """φ on the first axes and Δφ on the second. A solid shows its outside."""
    surface = surface_of(frame)
    grid = surface.linear(budget)
    if surface.mesh.dimension > 1:
        grid = grid.extract_surface(algorithm="dataset_surface").triangulate()
    for panel, name in zip(axes, LABELS, strict=True):
        values, (x, y, _) = grid[name], grid.points.T
        panel.set_title(f"{LABELS[name]}, {title}")
        if surface.mesh.dimension == 1:
            order = np.argsort(x)
            panel.plot(x[order], values[order], "-" if surface.is_flat else ".")
            panel.set_xlabel("$x$")
            continue
        top = np.quantile(abs(values), 0.995) or 1.0
        limits = (values.min(), values.max()) if name == "phi" else (-top, top)
        if surface.mesh.points.shape[1] == 3:
            image = paint(panel, grid, values, _COLOURS[name], limits)
        else:
            image = panel.tripcolor(
                x,
                y,
                grid.regular_faces,
                values,
                shading="gouraud",
                cmap=_COLOURS[name],
                rasterized=True,
            )
            image.set_clim(*limits)
            panel.set(aspect="equal", xlabel="$x$", ylabel="$y$")
            panel.margins(0)
        panel.figure.colorbar(image, ax=panel, shrink=0.85)


def fields_figure(frames: Sequence[Any], titles: Sequence[str]) -> Figure:
    figure, axes = panels(2, len(frames), (3.9, 3.3))
    for column, frame, title in zip(axes.T, frames, titles, strict=True):
        draw_fields(column, frame, title)
    return figure


def spread(count: int, most: int) -> list[int]:
    """At most `most` evenly spread indices, with the last one always among them."""
    return sorted({round(i) for i in np.linspace(count - 1, 0, min(count, most))})


def stills(result: Result, kind: str, most: int = 60) -> Iterator[tuple[float, bytes]]:
    """The times and small pictures of the frames, all laid out alike."""
    for index in spread(len(result.times), most):
        figure = Figure((9.6, 3.9))
        axes = figure.subplots(1, 2)
        figure.subplots_adjust(0.07, 0.12, 0.96, 0.92, 0.25)
        draw_fields(axes, result.frames[index], f"$t$ = {result.times[index]:.4g}", 25_000)
        yield result.times[index], render(figure, kind, dpi=90)


def animation(result: Result) -> bytes:
    first, *rest = (
        Image.open(io.BytesIO(data)).convert("RGB") for _, data in stills(result, "png")
    )
    buffer = io.BytesIO()
    first.save(buffer, "gif", save_all=True, append_images=rest, duration=200, loop=0)
    return buffer.getvalue()
