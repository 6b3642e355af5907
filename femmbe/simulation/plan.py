"""A case with its inputs read, checked and completed, before anything is compiled or written."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import floor, log10, sqrt
from typing import TYPE_CHECKING

import numpy as np

from femmbe.base.errors import InputError, blaming, log
from femmbe.base.expression import Expression
from femmbe.base.packed import ending
from femmbe.base.text import GIB
from femmbe.case.keys import PYTHON
from femmbe.case.schema import AXES, SLOPES, SOURCES, Case, Domain, Model, Output
from femmbe.domain import sources
from femmbe.domain import substrate as substrates
from femmbe.domain.mesh import Mesh, in_space
from femmbe.domain.resolution import resolving_size
from femmbe.domain.sources import Source
from femmbe.domain.substrate import Substrate
from femmbe.fractional.kernel import Kernel
from femmbe.heights.fields import Field, noise
from femmbe.heights.flux import Flux
from femmbe.model.law import Law, from_text
from femmbe.model.physics import Physics
from femmbe.model.pointwise import Pointwise
from femmbe.model.potential import make_potential
from femmbe.parallel.ranks import Comm, on_root, together
from femmbe.spaces.choice import Choice, choose
from femmbe.spaces.costs import Pace, Work
from femmbe.spaces.machine import Machine, survey_machine
from femmbe.stepping import schedule as schedules
from femmbe.stepping import settings as schemes
from femmbe.stepping.schedule import Schedule
from femmbe.stepping.settings import Settings

if TYPE_CHECKING:
    from femmbe.heights.frame import Frame
    from femmbe.heights.relief import Relief

type Start = Relief | Frame | None  # from initial.file


@dataclass(frozen=True)
class Plan:
    case: Case  # with every default, to be stored; the fields below are what a run computes with
    substrate: Substrate
    relief: Start
    physics: Physics
    settings: Settings
    kernel: Kernel
    source: Field | None  # one that does not depend on the slope
    flux: Flux | None
    schedule: Schedule
    machine: Machine
    choice: Choice

    def initial_height(self) -> Callable[[np.ndarray], np.ndarray]:
        initial, substrate = self.case.initial, self.substrate
        low, high = in_space(np.array([substrate.low, substrate.high]))
        field = Field(initial.expression or "0", "initial.expression", substrate.ambient)

        def height(x: np.ndarray) -> np.ndarray:
            values = field(x)
            if initial.noise:
                size = initial.noise * (substrate.calm.share(x) if substrate.calm else 1.0)
                values += size * noise(x, initial.seed, low, (high - low).max())
            return values + self.relief.at(x, low, high) if self.relief else values

        return height

    def description(self) -> list[str]:
        """What was read and chosen, for the log."""
        substrate, choice, degree = self.substrate, self.choice, self.case.domain.degree
        measure = ("length", "area", "volume")[substrate.dimension - 1]
        curved = f" of order {substrate.order}" if substrate.order > 1 else ""
        sides = f"{len(substrate.joins)} periodic join(s)" if len(substrate.joins) else "flux-free"
        if pinned := self.case.domain.pinned:
            names = "the boundary" if pinned is True else ", ".join(map(str, pinned))
            sides = f"pinned at {names}" + (f", {sides}" if len(substrate.joins) else "")
        about = "at most " if len(substrate.joins) and not substrate.box else ""
        epsilon = sqrt(self.case.model.stiffness)
        lines = [
            f"domain: {measure} {substrate.measure:.10g}, {substrate.cells} cells "
            f"({substrate.cell}{curved}), {sides}",
            f"unknowns: {about}{substrate.nodes}, at degree {degree}",
            f"resolution: cells up to {substrate.largest:.3g}, where ε = {epsilon:.3g} asks for "
            f"{resolving_size(epsilon, degree):.3g} or less",
            f"solver: {choice.path} ({choice.reason}), on {choice.ranks} of "
            f"{self.machine.ranks} rank(s)",
            f"memory: about {choice.memory / GIB:.2g} GiB of {self.machine.memory / GIB:.3g} GiB, "
            f"{choice.memory_each / GIB:.2g} GiB a rank",
            f"ranks: up to {choice.worth} are worth asking for, by a model of the time of a step",
        ]
        if substrate.grading:
            lines.insert(1, f"graded: {substrate.grading}")
        facts = self.relief.facts if self.relief else {}
        if "frame_cells" in facts:
            lines.insert(
                0,
                f"frame: '{facts['channel']}' on {facts['frame_cells']} cells, with no memory",
            )
        elif facts:
            channel = f", channel '{facts['channel']}'" if facts["channel"] else ""
            pixels, size = (" × ".join(map(str, facts[key])) for key in ("pixels", "size"))
            lines[:0] = [
                f"scan: {pixels} pixels, {size}, rms {facts['rms']}{channel}",
                f"scales: 1 in x and y is {facts['lateral_scale']}; "
                f"1 in φ is {facts['height_scale']}",
            ]
        return lines


@dataclass(frozen=True)
class Stored:
    """What a checkpoint settles. A resumed run needs no initial height."""

    mesh: Mesh | None  # this rank's slice
    in_modes: bool


def make_plan(case: Case, comm: Comm, stored: Stored | None = None) -> Plan:
    with blaming(case.origin):
        machine = survey_machine(comm)
        relief = None if stored else on_root(comm, lambda: _read_relief(case))
        domain, source = _resolve_domain(case, relief)
        case, substrate = (
            replace(case, domain=domain),
            _substrate(case, domain, source, comm, machine, stored),
        )
        with together(comm):
            if comm.rank == 0 and not stored:
                _warn(case, substrate, relief)
            plan = _complete(case, substrate, relief, machine, stored)
            if not stored:
                plan.initial_height()(samples := substrate.samples())
                for shape in plan.flux.shapes if plan.flux else ():
                    shape(samples)
        return plan


def _resolve_domain(case: Case, relief: Start) -> tuple[Domain, Source]:
    domain, pixels = case.domain, None
    if relief and not domain.given(*SOURCES):
        domain, pixels = relief.domain(domain)
    if not domain.given(*SOURCES):
        raise InputError("domain.size: is missing; only 'femmbe fit' takes it from fit.scans")
    return sources.resolve(domain, sqrt(case.model.stiffness), pixels)


def _read_relief(case: Case) -> Start:
    if not case.initial.file:
        return None
    from femmbe.heights.frame import read_frame  # here, because SciPy is slow to load
    from femmbe.heights.relief import read_relief

    if ending(case.initial.file) in (".vtu", ".pvd", ".pvtu"):
        return read_frame(case.initial.file, case.initial)
    return read_relief(case.initial.file, case.initial)


def _substrate(
    case: Case, domain: Domain, source: Source, comm: Comm, machine: Machine, stored: Stored | None
) -> Substrate:
    epsilon = sqrt(case.model.stiffness)
    if stored and stored.mesh:
        return substrates.describe(comm, stored.mesh, domain.degree)
    if domain.mesh is None or domain.mesh == PYTHON:
        return substrates.build(comm, domain, source, machine.admit_nodes, epsilon)
    from femmbe.spaces.lagrange.distribute import slice_of

    own = substrates.adopt(comm, slice_of(domain.mesh), domain)
    graded = substrates.graded(comm, own, domain.degree, epsilon) if domain.grade else own
    return graded if graded.grading else replace(graded, native=domain.mesh)


def _warn(case: Case, substrate: Substrate, relief: Start) -> None:
    domain, epsilon = case.domain, sqrt(case.model.stiffness)
    enough = resolving_size(epsilon, domain.degree)
    if substrate.largest > enough:
        log.warning(
            "the mesh is too coarse for ε = %.3g: its cells reach a size of %.3g, and at degree "
            "%d a size of %.3g would do",
            *(epsilon, substrate.largest, domain.degree, enough),
        )
    corners = substrate.corners
    if (error := corners.error(epsilon, domain.degree)) > 2e-4 and not substrate.calm:
        why = (
            "only triangles can be graded"
            if substrate.cell != "triangle"
            else "domain.grade is not true"
        )
        log.warning(
            "%s: the boundary has %d re-entrant %s(s), the sharpest of %s, and %s. Expect a "
            "relative error of about %.0e near them; smaller cells there reduce it",
            *(domain.file or "domain", len(corners), "edge" if corners.are_edges else "corner"),
            *(corners.sharpest, why, error),
        )
    if relief:
        relief.check(substrate.low, substrate.high, substrate.dimension)


def _complete(
    case: Case,
    substrate: Substrate,
    relief: Start,
    machine: Machine,
    stored: Stored | None,
) -> Plan:
    model, scheme, initial = case.model, case.scheme, case.initial
    for name in ("potential", "distribution", "term"):
        if getattr(model, name) == PYTHON:
            raise InputError(
                f"model.{name}: was a Python function; give it again, in femmbe.resume"
            )
    bounds = np.array([substrate.low, substrate.high])
    with blaming("model.potential"):
        potential = make_potential(model.potential, bounds, scheme.beta, bool(model.noise))
    source, sloped = _source(model, substrate.ambient)
    flux = None if model.flux is None else Flux(model.flux, substrate.ambient)
    timed = sloped and any("t" in part.variables for part in sloped.given)
    sampled = bool(source or timed or (flux and flux.sampled))
    if relief:
        scales = {name: relief.facts[name] for name in ("lateral_scale", "height_scale")}
        relief = relief.on(substrate.joins)
        initial = replace(initial, level=initial.level or "none", **scales)
    (time, schedule), kernel = schedules.resolve(case, sampled), _kernel(model)
    corners = substrate.corners.patches(sqrt(model.stiffness))
    settings = schemes.resolve(case, schedule, max(kernel.orders), substrate.measure, corners)
    case = replace(
        case,
        model=replace(model, seed=model.seed or 0) if model.noise else model,
        initial=initial,
        time=time,
        scheme=replace(scheme, beta=potential.beta, c0=settings.c0),
        output=_complete_output(case.output, case.time.end),
    )
    work = Work(substrate, case.domain.degree, Pace.of(case.time))
    choice = choose(work, case.solver, machine, stored.in_modes if stored else None)
    physics = Physics(potential, sloped)
    return Plan(
        case, substrate, relief, physics, settings, kernel, source, flux, schedule, machine, choice
    )


def _source(model: Model, dimension: int) -> tuple[Field | None, Law | None]:
    """One of them, by whether it depends on the slope."""
    if (source := model.source) is None:
        return None, None
    is_text = isinstance(source, str) and source != PYTHON
    if is_text and Expression(str(source), [*AXES, "t", *SLOPES]).variables & {*SLOPES}:
        with blaming("model.source"):
            law = from_text(str(source), "model.source", dimension)
            Pointwise(
                lambda gradient, _, given: law.function(gradient, given), dimension, len(law.given)
            )
        return None, law
    return Field(source, "model.source", dimension), None


def _complete_output(output: Output, end: float) -> Output:
    per_decade = output.per_decade
    if per_decade is None:
        per_decade = 0 if output.given("times", "every") else 8
    first = output.first or (max(10.0 ** floor(log10(end) - 3), 1e-280) if per_decade else None)
    return replace(output, per_decade=per_decade, first=first)


def _kernel(model: Model) -> Kernel:
    density = model.distribution
    if density is None:
        return Kernel(model.orders, model.weights or [1.0] * len(model.orders))
    with blaming("model.distribution"):
        if callable(density):
            return Kernel.distributed(density, *model.orders)
        expression = Expression(density, ["alpha"])
        return Kernel.distributed(lambda alpha: expression(alpha=alpha), *model.orders)
