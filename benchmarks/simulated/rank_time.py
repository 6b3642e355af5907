"""Simulate a run on many cores, with few: python rank_time.py CASE RANKS [KEY=VALUE ...].

All the ranks really run, in turn. A step's simulated time is the busiest rank's processor time
outside MPI, plus 4 µs × log₂(ranks) a collective and 2 µs a message. That leaves out bandwidth and
waiting, so it is a lower bound. Its critical path is the sum of the busiest rank's time in each
phase, as if all waited for all at every exchange. Prints one line of JSON.

STEPS in the environment sets the number of steps. With OUT, the case runs whole into that folder,
and only its memory is given.
"""

import ctypes
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import wraps
from itertools import islice
from pathlib import Path
from typing import Any


def launch(ranks: str) -> int:
    with tempfile.TemporaryDirectory() as folder:
        counter = f"{folder}/rank_time.so"
        source = Path(__file__).with_suffix(".c")
        subprocess.run(["cc", "-O2", "-w", "-shared", "-fPIC", source, "-o", counter], check=True)
        settings = [f"LD_PRELOAD={counter}", f"RANK_TIME={counter}", "OPENBLAS_NUM_THREADS=1"]
        mpirun = Path(sys.executable).with_name("mpirun")
        return subprocess.call([mpirun, "-n", ranks, "env", *settings, sys.executable, *sys.argv])


def mark_phases(mark: Callable[[], None]) -> None:
    """Call `mark` wherever the direct path's ranks wait for each other."""
    from femmbe.solvers.direct.border import Border, Front
    from femmbe.spaces.lagrange.nodes import Nodes
    from femmbe.spaces.lagrange.space import LagrangeSpace

    def marked(method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        def call(*arguments: Any) -> Any:
            mark()
            result = method(*arguments)
            mark()
            return result

        return call

    for owner, names in (
        (Front, ("factor", "forward", "backward")),
        (Border, ("solve",)),
        (Nodes, ("spread", "collect")),
        (LagrangeSpace, ("mass", "stiffness", "survey")),
    ):
        for name in names:
            setattr(owner, name, marked(getattr(owner, name)))


def measure(path: str, settings: list[str]) -> dict[str, Any]:
    from mpi4py import MPI

    import numpy as np

    import femmbe
    from femmbe.case.file import parse_settings
    from femmbe.simulation.loop import Simulation
    from femmbe.simulation.plan import make_plan

    counter, world = ctypes.CDLL(os.environ["RANK_TIME"]), MPI.COMM_WORLD
    marks: list[list[float]] = []

    def mark() -> None:
        numbers = (ctypes.c_double * 3)()
        counter.rank_time(numbers)
        marks.append(list(numbers))

    def memory() -> dict[str, float]:
        # Not getrusage, whose peak is inherited from the parent.
        kilobytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
        peaks = world.allgather(int(kilobytes) / 2**20)
        return {"gib_largest": max(peaks), "gib_median": np.median(peaks)}

    # Output times would come between the steps, and cost far less.
    changes = {"output.times": [0], "output.per_decade": 0} | parse_settings(settings)
    case = femmbe.read_case(path, changes)
    if "OUT" in os.environ:
        summary = femmbe.run(case, os.environ["OUT"], force=True, progress=False)
        return (
            summary
            | memory()
            | {"gib_predicted": make_plan(case, world).choice.memory_each / 2**30}
        )
    mark()
    plan = make_plan(case, world)
    simulation, choice = Simulation(plan, world), plan.choice
    simulation.start()
    if phased := choice.path == "direct" and choice.ranks == world.size > 1:
        mark_phases(mark)
    ends = [0]
    for state in islice(simulation.states(), 1 + int(os.environ.get("STEPS", 12))):
        mark()
        ends.append(len(marks) - 1)
        energy = state.energy
    prices = [1, 4e-6 * np.log2(world.size), 2e-6]
    spans = np.array(world.allgather(np.diff(np.array(marks)[ends], axis=0)))
    seconds = (spans @ prices).max(axis=0)
    figures = {
        "path": choice.path,
        "team": choice.ranks,
        "unknowns": simulation.space.unknowns,
        "set_up": seconds[0],
        "first_step": seconds[1],
        "step": np.median(seconds[2:]),
        "mean_step": seconds[1:].mean(),
        "collectives": np.median(spans[:, 2:, 1].max(axis=0)),
        "messages": np.median(spans[:, 2:, 2].max(axis=0)),
        "energy": energy,
    }
    phases = world.allgather(np.split(np.diff(marks, axis=0) @ prices, ends[1:-1])[1:])
    if phased and len({tuple(map(len, steps)) for steps in phases}) == 1:
        usual = [[step for step in steps if len(step) == len(steps[-1])] for steps in phases]
        figures["first_step_critical"] = np.max([steps[0] for steps in phases], axis=0).sum()
        figures["step_critical"] = np.median(usual, axis=1).max(axis=0).sum()
    figures |= {"gib_predicted": choice.memory_each / 2**30, "step_predicted": choice.seconds}
    return figures | memory()


if __name__ == "__main__":
    if "RANK_TIME" not in os.environ:
        sys.exit(launch(sys.argv[2]))
    result = measure(sys.argv[1], sys.argv[3:])
    if os.environ["PMI_RANK"] == "0":
        print(json.dumps(result))
