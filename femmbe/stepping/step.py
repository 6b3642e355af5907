"""Taking a step: its memory, its equation, and the books of its energy."""

from collections.abc import Callable
from dataclasses import replace
from math import pi, sqrt

import numpy as np

from femmbe.base.saved import Saved
from femmbe.fractional.history import make_history
from femmbe.fractional.kernel import Kernel
from femmbe.parallel.ranks import total
from femmbe.spaces.sample import first_height
from femmbe.stepping.beam import Beam
from femmbe.stepping.books import keep_books
from femmbe.stepping.damping import Damper
from femmbe.stepping.energy import Energy
from femmbe.stepping.equation import solve_step
from femmbe.stepping.level import Level
from femmbe.stepping.methods import Method
from femmbe.stepping.predictor import Predictor
from femmbe.stepping.settings import Settings
from femmbe.stepping.sources import Sources
from femmbe.stepping.split import Split
from femmbe.stepping.trial import Increment, Terms, Trial
from femmbe.stepping.vectors import PetscVectors, SweptVectors


class Stepper:
    def __init__(
        self,
        energy: Energy,
        kernel: Kernel,
        mobility: float,
        settings: Settings,
        beam: Beam,
        sources: Sources,
        most_vectors: int,
        dimension: int,
    ) -> None:
        self.energy, self.space, self.kernel = energy, energy.space, kernel
        self.mobility, self.settings, self.beam, self.sources = mobility, settings, beam, sources
        tolerance, small = settings.history_tolerance, settings.small_order
        size, comm = len(self.space.keys), self.space.comm
        # The history holds B (δ - δZ), which saves a product with B in each step.
        self.history = make_history(kernel, PetscVectors(comm, size, most_vectors), tolerance)
        # The mean height obeys ∂^α mean = mean source, apart from the rest and so to round-off.
        self.mean_history = make_history(kernel, SweptVectors(comm, 1), tolerance)
        power = max(kernel.orders) if small else 1.0
        self.predictor = Predictor(self.space, settings.quadratic, power)
        self.damper = Damper(self.space, energy.epsilon2, settings.kappa, small)
        self.damper.engaged |= settings.damps_at_once
        self._split = Split(energy, dimension, settings.corners)
        self.allowance, self._dimension = 0.0, dimension
        self.level: Level
        self.previous: Level

    @property
    def is_driven(self) -> bool:
        return bool(self.sources or self.beam.flux or self.beam.is_noisy)

    def start(self, height: Callable[[np.ndarray], np.ndarray]) -> None:
        mean, phi = first_height(self.space, height)
        self.energy.find_lift()
        level = Level(0.0, 0.0, phi, self.space.unmass(self.space.stiffness(phi)), mean)
        self.predictor.start([phi] * 3)
        remainder, _ = self.energy.assess(level, self.predictor.local)
        self.energy.set_r(level, self.energy.root(remainder), remainder)
        self.level = self.previous = level

    def first_rate(self) -> float:
        """‖∂^α φ‖ / ‖φ - mean‖ at the start, leaving out the source."""
        force = self.space.variation(self.predictor.local, self.energy.beta).force
        load = self.energy.linear(self.level) + force
        square = total(self.space.comm, load.dot(self.space.unmass(load)))[0] / self.energy.measure
        return self.mobility * sqrt(abs(square)) / max(self.level.roughness, 1e-100)

    def stiffest_rate(self) -> float:
        """Of a mode whose wavelength is twice the mean distance between nodes."""
        density = self.space.unknowns / self.space.measure
        wave = self._dimension * pi**2 * density ** (2 / self._dimension)
        return self.mobility * (self.energy.epsilon2 * wave + self.energy.beta) * wave

    def fit_split(self) -> None:
        """Give β the value that the film's slopes call for."""
        level, local = self.level, self.predictor.local
        if self.settings.relax and (beta := self._split.wanted(level, local)) != self.energy.beta:
            self.level = self.energy.resplit(level, local, beta)
            self.damper.engaged = True

    def calm(self) -> None:
        """Answer a zigzag: by damping, and if that is not enough, by a larger β."""
        if self.damper.engaged:
            self._split.trust = max(self._split.trust / 2, 1e-12)
        self.damper.engaged = True

    def attempt(self, tau: float, time: float, method: Method | None = None) -> Trial:
        """The step of size `tau` that ends at `time`."""
        energy, old, method = self.energy, self.level, method or self.settings.method
        terms = self._terms(tau, time, method)
        trial = self._advance(tau, time, terms, solve_step(energy, method, old, terms))
        if terms.damping and trial.allowance < 0:
            # The damping has given more energy than the law allows. With δ̂ = 0 it can only take.
            terms.damping.anchor = None
            trial = self._advance(tau, time, terms, solve_step(energy, method, old, terms))
        r = method.settle(energy, old, trial)
        if self.settings.relax:
            r = self._relax(trial, r)
        energy.set_r(trial.level, r, trial.remainder)
        return trial

    def glimpse(self, time: float) -> Trial:
        """A step to this time that leaves no trace on those that follow."""
        solver = self.space.solver
        guesses = [row.copy() for row in solver.guesses]
        trial = self.attempt(time - self.level.time, time)
        solver.guesses = guesses
        return trial

    def _terms(self, tau: float, time: float, method: Method) -> Terms:
        predictor, a0 = self.predictor, self.kernel.leading(tau, method.formula)
        memory = self.history.memory(tau, method.formula)
        memory *= 1 / self.mobility
        guess, when = method.guess(predictor, tau), time - (1 - method.theta) * tau
        remainder, force, sloped = self.space.variation(guess, self.energy.beta, when)
        deposit = self.beam.deposit(self.level, time, tau)
        terms = Terms(a0 / self.mobility, memory, guess, remainder, force, deposit)
        if self.damper.engaged and method.theta < 1 and predictor.steps:
            last = predictor.increments[0], predictor.shares(tau)[0]
            terms.damping = self.damper.damping(self.previous, self.level, *last, terms.inertia)
        if self.sources:
            mean, load, _ = self.sources.supply(when, sloped, self.previous, self.level)
            terms.growth = (mean - self.mean_history.memory(tau, method.formula).item()) / a0
            terms.supply = load / self.mobility
        return terms

    def _relax(self, trial: Trial, r: float) -> float:
        allowance = max(trial.allowance, 0.0)
        relaxed = self.energy.relax(r, trial.remainder, allowance)
        # The round-off of r² can exceed all that a nearly flat film has dissipated.
        spent = min(self.energy.sign * (relaxed * relaxed - r * r), allowance)
        trial.level.dissipated_energy -= spent
        trial.allowance = max(trial.allowance - spent, 0.0)
        return relaxed

    def _advance(self, tau: float, time: float, terms: Terms, step: Increment) -> Trial:
        """The new level, with what the derivative dissipates and the source supplies, but no r."""
        old, delta, mass_delta = self.level, step.phi, self.space.mass(step.phi)
        level = Level(time, tau, old.phi + delta, old.w + step.w, old.mean_height + terms.rise)
        local, (last, before) = self.space.on_cells(level.phi), self.predictor.increments
        bent, work = None, 0.0
        if terms.damping:
            bent = self.damper.bent(old, level)
            work = terms.damping.work(delta, bent, mass_delta)
        products = [delta.dot(mass_delta), last.dot(mass_delta), before.dot(mass_delta)]
        books, remembered = keep_books(terms, delta, mass_delta, products[0])
        remainder, sums = self.energy.assess(level, local, *products, *books, work)
        *products, square, recalled, supplied, work = sums
        level.dissipated_energy = old.dissipated_energy + terms.inertia * square + recalled + work
        level.supplied_energy = old.supplied_energy + supplied
        numbers = products, remainder, self._allowance(level, square, work)
        return Trial(level, local, terms, step, mass_delta, remembered, bent, *numbers)

    def _allowance(self, level: Level, square: float, damped: float) -> float:
        certain = 0.9 * self.kernel.least_dissipation(level.step_size) * square / self.mobility
        if not self.kernel.fractional:  # nothing is saved up, so the energy falls in every step
            return certain + damped
        if self.settings.borrows:
            return level.dissipated_energy / 2
        return self.allowance + certain + damped

    def accept(self, trial: Trial) -> None:
        tau = trial.level.step_size
        self.history.push(trial.remembered, tau)
        if self.sources:
            self.mean_history.push(np.array([trial.terms.growth]), tau)
        # A raised β is an inertia, whose slow oscillations the quadratic would pump up.
        self.predictor.adaptive = (
            self.settings.quadratic and self.energy.beta == self.energy.potential.beta
        )
        self.predictor.push(trial.level.phi, trial.local, trial.increment.phi, tau, trial.products)
        if trial.bent is not None:
            self.damper.remember(trial.level, trial.bent, trial.mass_increment)
        self.previous, self.level, self.allowance = self.level, trial.level, trial.allowance

    def save(self) -> dict[str, Saved]:
        numbers, rows = self.mean_history.save()
        return ({"pins": self.space.pins.save()} if self.space.pins else {}) | {
            "level": (self.level.numbers(), [self.level.phi, self.level.w]),
            "previous": (self.previous.numbers(), [self.previous.phi, self.previous.w]),
            "history": self.history.save(),
            "mean_history": (numbers | {"rows": [row.item() for row in rows]}, []),
            "predictor": self.predictor.save(),
            "relaxation": ({"allowance": self.allowance, "beta": self.energy.beta}, []),
            "damping": ({"engaged": self.damper.engaged, "trust": self._split.trust}, []),
            "solver": ({}, self.space.solver.guesses),
        }

    def restore(self, parts: dict[str, Saved]) -> None:
        if self.space.pins:
            self.space.pins.restore(*parts["pins"])
            self.energy.find_lift()
        self.level, self.previous = (
            Level(phi=rows[0], w=rows[1], **numbers)
            for numbers, rows in (parts["level"], parts["previous"])
        )
        self.history.restore(*parts["history"])
        numbers = parts["mean_history"][0]
        self.mean_history.restore(numbers, [np.array([row]) for row in numbers["rows"]])
        self.predictor.restore(*parts["predictor"])
        self.allowance = parts["relaxation"][0]["allowance"]
        self.energy.split_at(parts["relaxation"][0]["beta"])
        self.damper.engaged |= parts["damping"][0]["engaged"]
        self._split.trust = parts["damping"][0]["trust"]
        self.energy.linear(self.level)
        if self.level.defect is not None:
            self.space.solver.guesses = parts["solver"][1]
        elif parts["solver"][1]:  # an exact solver would keep the inexact one's error in w for ever
            w = self.space.unmass(self.space.stiffness(self.level.phi))
            self.level = replace(self.level, w=w, linear=None)
