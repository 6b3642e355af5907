"""What the benchmarks share."""

import csv
import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import femmbe

HERE = Path(__file__).parent
BIN = Path(sys.executable).parent
sys.path.insert(0, str(HERE / "peers"))
options = SimpleNamespace(search=False)  # from the command line


@dataclass(frozen=True)
class Ratio:
    work: str
    value: float
    detail: str

    def __str__(self) -> str:
        return f"{self.value:8.3g}  {self.work}\n{'':10}{self.detail}"


def reference(name: str, **wanted: object) -> list[dict[str, float]]:
    with open(HERE / "reference" / f"{name}.csv") as file:
        rows = [
            r
            for r in csv.DictReader(line for line in file if line[0] != "#")
            if all(r[k] == str(v) for k, v in wanted.items())
        ]
    return [{key: float(row[key]) for key in ("time", "energy", "roughness")} for row in rows]


def demo(name: str, changes: dict[str, Any]) -> "femmbe.Case":
    return femmbe.read_case(HERE.parent / "demos" / f"{name}.toml", changes)


def timed_run(case: "femmbe.Case") -> tuple[dict[str, Any], dict[str, Any]]:
    """A whole run's summary and series. Its seconds include factors, frames and checkpoints."""
    with tempfile.TemporaryDirectory() as folder:
        return femmbe.run(case, folder, progress=False), femmbe.load(folder).series


def launched(command: list[str], ranks: int) -> list[str]:
    mpirun = str(BIN / "mpirun") if (BIN / "mpirun").exists() else "mpirun"
    return [mpirun, "-n", str(ranks), *command] if ranks > 1 else command


def launch(command: list[str], ranks: int = 1) -> str:
    done = subprocess.run(launched(command, ranks), check=True, capture_output=True, text=True)
    return done.stdout


def probe(domain: dict[str, Any], steps: int, path: str = "auto", ranks: int = 1) -> dict[str, Any]:
    """The cost of a step, in a fresh process so that its peak memory is its own."""
    request = json.dumps({"domain": domain, "steps": steps, "path": path})
    return json.loads(launch([sys.executable, str(HERE / "probe.py"), request], ranks))
