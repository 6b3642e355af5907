"""Taking a step: its memory, its equation, and the books of its energy."""

from collections.abc import Callable
from dataclasses import replace
from math import sqrt

import numpy as np

from femmbe.base.saved import Saved
from femmbe.fractional.history import make_history
from femmbe.fractional.kernel import Kernel
from femmbe.parallel.ranks import total
from femmbe.spaces.sample import sample
from femmbe.stepping.damping import Damper
from femmbe.stepping.energy import Energy
from femmbe.stepping.equation import solve_step
from femmbe.stepping.level import Level
from femmbe.stepping.methods import Method
from femmbe.stepping.predictor import Predictor
from femmbe.stepping.settings import Settings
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
        source: Callable[[np.ndarray, float], np.ndarray] | None,
        most_vectors: int,
        dimension: int,
    ) -> None:
        self.energy, self.space, self.kernel = energy, energy.space, kernel
        self.mobility, self.settings, self.source = mobility, settings, source
        tolerance, small = settings.history_tolerance, settings.small_order
        size, comm = len(self.space.keys), self.space.comm
        # The history holds B·δ, which saves a product with B in each step.
        self.history = make_history(kernel, PetscVectors(comm, size, most_vectors), tolerance)
        # The mean height obeys ∂^α mean = mean source, apart from the rest and so to round-off.
        self.mean_history = make_history(kernel, SweptVectors(comm, 1), tolerance)
        power = max(kernel.orders) if small else 1.0
        self.predictor = Predictor(self.space, settings.quadratic, power)
        self.damper = Damper(self.space, energy.epsilon2, settings.kappa, small)
        self.damper.engaged |= settings.damps_at_once
        self._split = Split(energy, dimension, settings.corners)
        self.allowance = 0.0
        self.level: Level
        self.previous: Level

    def start(self, height: Callable[[np.ndarray], np.ndarray]) -> None:
        mean, phi = sample(self.space, self.energy.measure, height)
        level = Level(0.0, 0.0, phi, self.space.unmass(self.space.stiffness(phi)), mean)
        self.predictor.start([phi] * 3)
        remainder, _ = self.energy.assess(level, self.predictor.local)
        self.energy.set_r(level, self.energy.root(remainder), remainder)
        self.level = self.previous = level

    def first_rate(self) -> float:
        """‖∂^α φ‖ / ‖φ - mean‖ at the start, leaving out the source."""
        force = self.space.variation(self.predictor.local, self.energy.beta)[1]
        load = self.energy.linear(self.level) + force
        square = total(self.space.comm, load.dot(self.space.unmass(load)))[0] / self.energy.measure
        return self.mobility * sqrt(abs(square)) / max(self.level.roughness, 1e-100)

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

    def _terms(self, tau: float, time: float, method: Method) -> Terms:
        predictor, a0 = self.predictor, self.kernel.leading(tau, method.formula)
        memory = self.history.memory(tau, method.formula)
        memory *= 1 / self.mobility
        terms = Terms(a0 / self.mobility, memory, None, 0.0, method.guess(predictor, tau))
        if self.damper.engaged and method.theta < 1 and predictor.steps:
            last = predictor.increments[0], predictor.shares(tau)[0]
            terms.damping = self.damper.damping(self.previous, self.level, *last, terms.inertia)
        if source := self.source:
            when = time - (1 - method.theta) * tau
            mean, rest = sample(self.space, self.energy.measure, lambda x: source(x, when))
            terms.rise = (mean - self.mean_history.memory(tau, method.formula).item()) / a0
            terms.supply = self.space.mass(rest) / self.mobility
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
        remainder, (*products, recalled, supplied, work) = self.energy.assess(
            level,
            local,
            delta.dot(mass_delta),
            last.dot(mass_delta),
            before.dot(mass_delta),
            terms.memory.dot(delta),
            0.0 if terms.supply is None else terms.supply.dot(delta),
            work,
        )
        level.dissipated_energy = old.dissipated_energy + terms.inertia * products[0] + recalled
        level.dissipated_energy += work
        level.supplied_energy = old.supplied_energy + supplied
        allowance = self._allowance(level, products[0], work)
        return Trial(level, local, terms, step, mass_delta, bent, products, remainder, allowance)

    def _allowance(self, level: Level, square: float, damped: float) -> float:
        certain = 0.9 * self.kernel.least_dissipation(level.step_size) * square / self.mobility
        if not self.kernel.fractional:  # nothing is saved up, so the energy falls in every step
            return certain + damped
        if self.settings.borrows:
            return level.dissipated_energy / 2
        return self.allowance + certain + damped

    def accept(self, trial: Trial) -> None:
        tau = trial.level.step_size
        self.history.push(trial.mass_increment, tau)
        if self.source:
            self.mean_history.push(np.array([trial.terms.rise]), tau)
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
        return {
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
