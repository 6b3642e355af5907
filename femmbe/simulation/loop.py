"""The time loop."""

from collections.abc import Iterator
from heapq import merge
from itertools import count
from math import frexp, isfinite

import numpy as np
from petsc4py import PETSc

from femmbe.base.errors import InputError, blaming
from femmbe.base.saved import Saved
from femmbe.case.schema import Case, Output
from femmbe.parallel.ranks import Comm, prepare
from femmbe.simulation.plan import Plan, make_plan
from femmbe.simulation.state import State
from femmbe.spaces.build import build_space
from femmbe.stepping.beam import Beam, Noise
from femmbe.stepping.controllers import AlgorithmOne, Controller, Fixed
from femmbe.stepping.energy import Energy
from femmbe.stepping.ladder import Glide, Ladder
from femmbe.stepping.schedule import Adaptive, Listed
from femmbe.stepping.sources import Sources
from femmbe.stepping.step import Stepper
from femmbe.stepping.trial import Trial

_SAME_TIME = 1e-12  # relative


def simulate(case: Case, comm: Comm | None = None) -> Iterator[State]:
    """Yield the film at t = 0, after each step and at each output time. Nothing is written.

    `comm` is by default that of your own mesh, or else all ranks.
    """
    comm = communicator(case, comm)
    simulation = Simulation(make_plan(case, comm), comm)
    simulation.start()
    return simulation.states()


def communicator(case: Case, comm: Comm | None) -> Comm:
    return prepare(getattr(case.domain.mesh, "comm", comm))


class Simulation:
    def __init__(self, plan: Plan, comm: Comm) -> None:
        self.plan, case = plan, plan.case
        PETSc.garbage_cleanup(comm)  # what earlier runs have left, which one rank cannot free alone
        self.space = space = build_space(
            comm, plan.substrate, case.domain.degree, plan.physics, plan.choice
        )
        energy = Energy(space, plan.physics.potential, case.model.stiffness, plan.settings.c0)
        with blaming(case.origin):
            beam = Beam(space, plan.flux, _noise(plan))
            sources = Sources(space, plan.source, bool(plan.physics.source), case.model.term)
        vectors = 60 + int((plan.machine.memory - plan.choice.memory) / (12 * self.space.unknowns))
        self.stepper = Stepper(
            energy,
            plan.kernel,
            case.model.mobility,
            plan.settings,
            beam,
            sources,
            vectors,
            plan.substrate.dimension,
        )
        self.controller = _controller(plan)
        self.reported = -1.0  # the time of the last state that was yielded

    def start(self) -> None:
        with blaming(self.plan.case.origin), np.errstate(all="ignore"):
            self.stepper.start(self.plan.initial_height())
            if not isfinite(self.stepper.level.modified_energy):
                raise InputError("initial: the film's energy is not finite; scale its height down")

    def states(self) -> Iterator[State]:
        """Steps pass over the output times and the end, which change none of them."""
        stepper, case = self.stepper, self.plan.case
        wanted = _output_times(case.output, case.time.end, self.reported)
        time = next(wanted, None)
        while time is not None:
            level = stepper.level
            if time <= level.time * (1 + _SAME_TIME):
                self.reported = max(time, level.time)
                if time < level.time * (1 - _SAME_TIME):
                    level = stepper.energy.between(stepper.previous, level, time)
                    self.reported = time
                yield State(self.space, level, time, requested=True)
                time = next(wanted, None)
            elif self.reported < level.time:
                self.reported = level.time
                yield State(self.space, level, level.time, requested=False)
            elif glimpse := self._step_towards(time):
                self.reported = time
                yield State(self.space, glimpse.level, time, requested=True)
                time = next(wanted, None)

    def _step_towards(self, time: float) -> Trial | None:
        """Take the next step, or else give a step of its own to a time within it."""
        stepper, controller = self.stepper, self.controller
        with np.errstate(all="ignore"):  # the step reports a NaN itself
            if stepper.beam.is_fitful and (glimpse := controller.glimpse(stepper, time)):
                return glimpse
            controller.advance(stepper)
        return None

    def save(self) -> dict[str, Saved]:
        """All that the run needs to go on from the last state that was yielded."""
        return self.stepper.save() | {
            "controller": self.controller.save(),
            "series": ({"reported": self.reported}, []),
        }

    def restore(self, parts: dict[str, Saved]) -> None:
        self.stepper.restore(parts)
        self.controller.restore(parts["controller"])
        self.reported = parts["series"][0]["reported"]


def _controller(plan: Plan) -> Controller:
    if isinstance(schedule := plan.schedule, Adaptive):
        kind = Glide if plan.settings.small_order else Ladder
        return kind(schedule, plan.case.model.noise)
    return Fixed(schedule) if isinstance(schedule, Listed) else AlgorithmOne(schedule)


def _noise(plan: Plan) -> Noise | None:
    model, time = plan.case.model, plan.case.time
    # So that a uniform step, and its half, are powers of two.
    unit = frexp(time.step)[0] if time.step and time.mesh == "uniform" else 1.0
    return Noise(model.noise, model.seed or 0, unit) if model.noise else None


def _output_times(output: Output, end: float, after: float) -> Iterator[float]:
    every, first, per_decade = output.every, output.first, output.per_decade
    lists: list[Iterator[float]] = [iter(sorted([0.0, *(output.times or ()), end]))]
    if every:
        lists.append(float(f"{k * every:.14g}") for k in count(1))
    if first and per_decade:
        lists.append(float(f"{first * 10 ** (k / per_decade):.4g}") for k in count())
    for time in merge(*lists):
        time = end if time >= end * (1 - _SAME_TIME) else time
        if time > after + abs(after) * _SAME_TIME:
            yield (after := time)
        if time == end:
            return
