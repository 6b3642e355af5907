"""Bringing a checkpoint's record from each format to the next. The stored files never change."""

from collections.abc import Callable
from typing import Any


def _from_1(record: dict[str, Any]) -> None:
    """Its one mesh.npz is a first slice that holds everything."""
    parts = record["parts"]
    parts["solver"] = {"numbers": {}, "vectors": 0}
    for name in ("level", "previous"):
        parts[name]["numbers"]["leak"] = 0.0


def _from_2(record: dict[str, Any]) -> None:
    parts = record["parts"]
    parts["damping"] = {"numbers": {"engaged": False, "trust": 1.0}, "vectors": 0}
    parts["predictor"]["numbers"] |= {
        "time": parts["level"]["numbers"]["time"],
        "alternating": False,
    }
    parts["controller"]["numbers"].pop("stuck", None)


def _from_3(record: dict[str, Any]) -> None:
    """No step was corrected. A run that had to raise β needs that from now on."""
    parts, numbers = record["parts"], record["parts"]["controller"]["numbers"]
    is_raised = parts["relaxation"]["numbers"]["beta"] != record["case"]["scheme"]["beta"]
    numbers["correcting"] = is_raised or parts["damping"]["numbers"]["trust"] < 1
    numbers["forces"] = numbers["steps"] + numbers["rejected"]
    parts["predictor"]["numbers"]["power_law"] = True


def _from_4(record: dict[str, Any]) -> None:
    """It kept no doubts, and not the way that its film had gone, which counts as long."""
    parts, numbers = record["parts"], record["parts"]["controller"]["numbers"]
    steps = {name: numbers.get(name, 0.0) for name in ("lagged", "travelled", "largest_lag")}
    doubts = {"raised": {}, "steps": steps, "mesh": {}, "marks": []}
    parts["doubts"] = {"numbers": doubts, "vectors": 0}
    numbers |= {"path": 1e100, "moving": parts["level"]["numbers"]["roughness"]}


def _from_5(record: dict[str, Any]) -> None:
    """The increment before the last has no companion, so the next corrector starts without it."""
    record["parts"]["predictor"]["numbers"]["misses_alike"] = False


MIGRATIONS: dict[int, Callable[[dict[str, Any]], None]] = dict(
    enumerate((_from_1, _from_2, _from_3, _from_4, _from_5), 1)
)
