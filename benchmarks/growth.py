"""What a beam, a pattern, pins and further terms add to a step."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from common import Ratio

import femmbe

_DOMAINS = {
    "128² box": {"size": [3.2, 3.2], "cells": 32},
    "disk": {"shape": "disk", "radius": 2.0, "cell_size": 0.1},
}


def _conserved_kpz(phi: Any, w: Any, v: Any) -> Any:
    return 0.01 * ufl.dot(ufl.grad(ufl.dot(ufl.grad(phi), ufl.grad(phi))), ufl.grad(v))


_FEATURES: dict[str, dict[str, Any]] = {
    "a uniform flux": {"flux": 0.3},
    "a mask and a shutter": {"flux": "0.3*(x < 1)*(t < 0.5)"},
    "a moving beam": {"flux": "exp(-(x - sin(t))^2)"},
    "noise": {"noise": 1e-6},
    "a source of the slope": {"source": "0.4*s"},
    "a pattern": {"potential": "(s - 1 - cos(x)/2)^2/4"},
    "pinned edges": {"pinned": True},
    "a UFL term": {"term": _conserved_kpz},
}


def _states(domain: dict[str, Any], pinned: bool = False, **model: Any) -> Iterator["femmbe.State"]:
    case = femmbe.Case(
        model=femmbe.Model(alpha=0.7, epsilon=0.03, **model),
        domain=femmbe.Domain(**domain, pinned=pinned),
        initial=femmbe.Initial(noise=1e-3),
        time=femmbe.Time(end=1, step=1e-5),
        output=femmbe.Output(times=()),
    )
    return femmbe.simulate(case)


def _seconds(states: Iterator["femmbe.State"]) -> float:
    start = time.perf_counter()
    for _ in range(16):
        next(states)
    return (time.perf_counter() - start) / 16


def growth(folder: Path) -> Iterator[Ratio]:
    """Short bursts of steps, in turn with those of the plain run."""
    for name, domain in _DOMAINS.items():
        for feature, keys in _FEATURES.items():
            runs = _states(domain), _states(domain, **keys)
            plain, more = np.median([[_seconds(run) for run in runs] for _ in range(15)], axis=0)
            detail = f"{1e3 * plain:.2f} → {1e3 * more:.2f} ms a step"
            yield Ratio(f"a step with {feature}, {name}", more / plain, detail)
