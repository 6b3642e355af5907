"""A result folder, opened for reading."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from femmbe.base.errors import InputError, blaming
from femmbe.case.dimensions import in_words, named_units
from femmbe.case.file import read_tables
from femmbe.output import folder as names
from femmbe.output.series import read_series
from femmbe.output.summary import read_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Frames(Sequence[Any]):
    """PyVista data sets with the point data "phi" and "laplacian", each read when asked for."""

    def __init__(self, paths: list[Path], periodic: list[bool]) -> None:
        self._paths, self._periodic = paths, periodic

    def __len__(self) -> int:
        return len(self._paths)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Frames(self._paths[index], self._periodic)
        with warnings.catch_warnings():  # in a notebook it asks for widgets, which we never use
            warnings.filterwarnings("ignore", "IProgress not found")
            import pyvista

        path = self._paths[index]
        frame = pyvista.read(path) if path.is_file() else None
        if frame is None or "phi" not in frame.array_names:
            raise InputError(f"{path}: is missing or damaged")
        frame.field_data["periodic"] = np.array(self._periodic, dtype=int)
        return frame


@dataclass(frozen=True)
class Result:
    """A result folder, as `load` opens it. Printing it, or showing it in a notebook, sums it up.

    Attributes:
        folder: Where it lies.
        series: The columns of series.csv, by name.
        times: The time of each frame.
        frames: PyVista data sets with the point data "phi" and "laplacian", read when asked for.
        summary: What summary.json holds.
        case: The tables of the case, with their defaults.
    """

    folder: Path
    series: dict[str, np.ndarray] = field(repr=False)
    times: np.ndarray = field(repr=False)
    frames: Frames = field(repr=False)
    summary: dict[str, Any] = field(repr=False)
    case: dict[str, Any] = field(repr=False)

    @property
    def units(self) -> dict[str, str]:
        """What 1 stands for in a "length", a "height" and a "time", where the case tells."""
        return named_units(self.case)

    def plot(self, window: tuple[float, float] | None = None) -> "Figure":
        """Draw the film at three times, with its energy, roughness and mound size against time.

        Args:
            window: The first and the last time of the fitted laws; by default the last two decades.

        Returns:
            A Matplotlib figure, which a notebook shows and its `savefig` stores.
        """
        from femmbe.figures.overview import overview_figure

        return overview_figure(self, window)

    def _facts(self) -> dict[str, str]:
        model, summary = self.case.get("model", {}), self.summary
        facts = {
            "status": ": ".join(filter(None, map(summary.get, ("status", "cause")))) or "starting",
            "model": ", ".join(f"{key} = {value}" for key, value in model.items()),
            "units": in_words(self.units),
        }
        facts |= {key: str(summary.get(key, "")) for key in ("unknowns", "steps")}
        facts["frames"] = str(len(self.times))
        for name in ("time", "energy", "roughness", "mound_size"):
            if len(column := self.series.get(name, np.empty(0))):
                facts[f"last {name.replace('_', ' ')}"] = f"{column[-1]:.4g}"
        return {"folder": str(self.folder)} | {name: text for name, text in facts.items() if text}

    def __str__(self) -> str:
        return "\n".join(f"{name:17}{text}" for name, text in self._facts().items())

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = (cell("th", name) + cell("td", escape(text)) for name, text in self._facts().items())
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder, also while its run goes on. This needs no MPI.

    Args:
        folder: What `run` or `femmbe run` has written.
    """
    folder = Path(folder)
    if not (folder / names.CASE).is_file():
        raise InputError(f"{folder}: is not a result folder; it has no {names.CASE}")
    summary = read_summary(folder)
    with blaming(folder / names.CASE):
        case = read_tables(folder / names.CASE)
    collection = folder / names.COLLECTION
    text = collection.read_text() if collection.exists() else ""
    listed = re.findall(r'<DataSet timestep="([^"]+)" file="([^"]+)"', text)
    domain = case.get("domain", {})
    joined = domain.get("periodic", False) if "size" in domain else False
    periodic = [joined is True or axis in (joined or ()) for axis in "xyz"]
    frames = Frames([folder / name for _, name in listed], periodic)
    times = np.array([float(time) for time, _ in listed])
    return Result(folder, read_series(folder / names.SERIES), times, frames, summary, case)
