"""One run at a glance, for a notebook."""

from matplotlib.figure import Figure

from femmbe.analysis.result import Result
from femmbe.analysis.statistics import surface_of
from femmbe.base.errors import InputError
from femmbe.figures import labels
from femmbe.figures.canvas import panels, spread
from femmbe.figures.curves import Window, draw_curves
from femmbe.figures.fields import Panel

_PIXELS = 400  # across a picture of the film


def overview_figure(result: Result, window: Window) -> Figure:
    if len(result.series["time"]) < 2 or not len(result.times):
        raise InputError(f"{result.folder}: has no steps to show yet")
    figure, (films, curves) = panels(2, 3, (4.0, 3.3))
    shown = spread(len(result.times), len(films))
    for axes, index in zip(films, shown, strict=False):
        title = labels.moment(result.times[index], result.units)
        Panel(axes, "phi", _PIXELS, result.units).show(surface_of(result.frames[index]), title)
    for axes in films[len(shown) :]:
        axes.remove()
    draw_curves(curves, [result], window)
    return figure
