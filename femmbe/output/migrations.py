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


MIGRATIONS: dict[int, Callable[[dict[str, Any]], None]] = {1: _from_1, 2: _from_2}
