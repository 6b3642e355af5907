"""Run as a script: take two steps with each row of a folder's index.csv, and print JSON."""

import csv
import json
import logging
import sys
from itertools import islice
from pathlib import Path

from mpi4py import MPI

import numpy as np
from helpers import case

from femmbe import FemmbeError
from femmbe.case.file import parse_settings
from femmbe.simulation.loop import Simulation
from femmbe.simulation.plan import make_plan


def rows(folder):
    index = folder / "index.csv"
    return list(csv.DictReader(index.read_text().splitlines())) if index.exists() else []


def start(folder, row, comm):
    file = str(folder / row["file"])
    changes = {"domain": {}, "initial": {"file": file}}
    if row["file"].startswith("meshes"):
        domain = {"file": file, "degree": 2, "periodic": "eriodic" in row["note"]}
        changes = {"domain": domain, "initial": {"noise": 1e-3}}
    settings = parse_settings(filter(None, row.get("settings", "").split(";")))
    changes |= {key.replace(".", "__"): value for key, value in settings.items()}
    plan = make_plan(case(**changes, time={"end": 1e-6, "count": 2}), comm)
    run = Simulation(plan, comm)
    run.start()
    first, _, last = islice(run.states(), 3)
    peaks = comm.allreduce(list(zip(first.height, *first.points[:2], strict=True)))
    return {
        "cells": plan.substrate.given,
        "measure": run.space.measure,
        "roughness": [first.roughness, last.roughness],
        "peak": (max(peaks)[1:] / np.maximum(np.max(peaks, axis=0)[1:], 1e-9)).tolist(),
        "scan": plan.relief and plan.relief.facts,
    }


if __name__ == "__main__":
    said, results, handler = [], [], logging.Handler(logging.WARNING)
    handler.emit = lambda record: said.append(record.getMessage())
    logging.getLogger("femmbe").addHandler(handler)
    for row in rows(Path(sys.argv[1])):
        said.clear()
        try:
            results.append(start(Path(sys.argv[1]), row, MPI.COMM_WORLD) | {"said": " ".join(said)})
        except FemmbeError as error:
            results.append({"error": str(error)})
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(results))
