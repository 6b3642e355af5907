"""Time steps of one size on a domain, and print the result as JSON."""

import json
import sys
import time
from pathlib import Path
from statistics import median

from mpi4py import MPI

import femmbe
from femmbe.parallel.ranks import prepare
from femmbe.simulation.loop import Simulation
from femmbe.simulation.plan import make_plan

request = json.loads(sys.argv[1])
case = femmbe.Case(
    model=femmbe.Model(alpha=0.7, epsilon=0.03),
    domain=femmbe.Domain(**request["domain"]),
    initial=femmbe.Initial(noise=1e-3),
    time=femmbe.Time(end=1, step=2**-14),
    output=femmbe.Output(times=()),
    solver=femmbe.Solver(path=request["path"]),
)
comm = prepare(None)
simulation = Simulation(make_plan(case, comm), comm)
simulation.start()
states, seconds = simulation.states(), []
for _ in range(request["steps"] + 2):
    start = time.perf_counter()
    next(states)
    seconds.append(time.perf_counter() - start)
# Not getrusage, whose peak is inherited from the parent.
kilobytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
peak = comm.allreduce(int(kilobytes) / 2**20, MPI.SUM)
if comm.rank == 0:
    result = {"unknowns": simulation.space.unknowns, "path": simulation.plan.choice.path}
    result |= {"step": median(seconds[2:]), "first": seconds[1], "gib": peak}
    print(json.dumps(result | {"estimate": simulation.plan.choice.memory / 2**30}))
