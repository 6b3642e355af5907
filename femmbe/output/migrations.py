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


MIGRATIONS: dict[int, Callable[[dict[str, Any]], None]] = {1: _from_1, 2: _from_2, 3: _from_3}
