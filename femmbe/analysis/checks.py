"""Whether a run kept the laws that it should."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from femmbe.analysis.result import Result
from femmbe.domain.resolution import resolving_size


@dataclass(frozen=True)
class Check:
    name: str
    meaning: str
    value: float
    limit: float | None  # None where the law does not apply

    @property
    def verdict(self) -> str:
        return "n/a" if self.limit is None else "ok" if self.value <= self.limit else "look"


def checks(result: Result) -> list[Check]:
    series, model = result.series, result.case["model"]
    kept = series["modified_energy"] - series["supplied_energy"]
    scale = float(abs(series["modified_energy"]).max(initial=1.0))
    mean = series["mean_height"]
    epsilon = model.get("epsilon") or sqrt(model["epsilon2"])
    enough = resolving_size(epsilon, result.case["domain"]["degree"])
    return [
        Check(
            "Mass",
            "change of the mean height; a source changes it",
            float(np.ptp(mean)),
            None if "source" in model else 1e-10 * max(abs(mean[0]), 1.0),
        ),
        Check(
            "Energy law",
            "largest rise of the modified energy above its first value, less what was supplied",
            float((kept - kept[0]).max()),
            1e-12 * scale,
        ),
        Check(
            "Energy balance",
            "largest gap in modified + dissipated − supplied energy",
            float(np.ptp(kept + series["dissipated_energy"])),
            (1e-5 if result.summary.get("path") == "multigrid" else 1e-9) * scale,
        ),
        Check("Drift", "largest value of |r/R(φ) − 1|", float(abs(series["drift"]).max()), 1e-3),
        Check(
            "Resolution",
            "largest cell, against the size that ε asks for",
            result.summary.get("cell_size", np.nan),
            enough,
        ),
    ]
