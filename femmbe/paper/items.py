"""What `femmbe paper` can write."""

from collections.abc import Callable, Iterator
from pathlib import Path

from femmbe.base.errors import InputError, suggestion
from femmbe.output.table import Rows, write_table
from femmbe.paper import benchmark, coarsening, tables

_FIGURES: dict[str, Callable[[Path, bool], Rows]] = {
    "singularity": benchmark.singularity,
    "adaptive": benchmark.adaptive,
    "orders": benchmark.orders,
    "coarsening": coarsening.coarsening,
}
ITEMS = [*tables.PRINTED, *_FIGURES]
_GROUPS = {"all": ITEMS, "tables": list(tables.PRINTED)}


def reproduce(item: str, folder: Path, full: bool) -> Iterator[tuple[Path, Rows]]:
    """Write the item's table and figures, and yield each table as it is done."""
    if item not in ITEMS and item not in _GROUPS:
        raise InputError(f"the paper has no item '{item}'; {suggestion(item, [*ITEMS, *_GROUPS])}")
    for name in _GROUPS.get(item, [item]):
        rows = _FIGURES[name](folder, full) if name in _FIGURES else tables.table(name, full)
        write_table(folder / f"{name}.csv", rows)
        yield folder / f"{name}.csv", rows
