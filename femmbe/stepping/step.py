"""One step of a given size."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import isfinite

import numpy as np

from femmbe.base.saved import Saved
from femmbe.fractional.kernel import Kernel
from femmbe.parallel.ranks import totals
from femmbe.spaces.sample import first_height
from femmbe.stepping.balance import Account, EnergyBalance
from femmbe.stepping.energy import Energy
from femmbe.stepping.equation import SINGULAR, Equation, Increment, solve
from femmbe.stepping.level import Level
from femmbe.stepping.methods import Method
from femmbe.stepping.predictor import Gaps, Prediction, Predictor, Products
from femmbe.stepping.settings import Settings
from femmbe.stepping.span import Span
from femmbe.stepping.stored import from_numbers, to_numbers
from femmbe.stepping.terms.term import Change, Stage, Term, Work


@dataclass(slots=True)
class Trial:
    """A step that is computed but not yet accepted."""

    change: Change
    local: np.ndarray  # the new height, as the cells see it
    equation: Equation
    prediction: Prediction
    increment: Increment
    products: Products
    gaps: Gaps
    account: Account

    @property
    def level(self) -> Level:
        return self.change.new

    @property
    def fault(self) -> str | None:
        level = self.level
        if not isfinite(level.modified_energy + level.drift + level.roughness + level.mean_height):
            return "the film blows up, and is no longer finite (NaN or overflow)"
        if self.increment.pivot < SINGULAR:
            return "the SAV system is singular (raise scheme.c0)"
        return None


class Stepper:
    def __init__(
        self, energy: Energy, kernel: Kernel, settings: Settings, terms: list[Term]
    ) -> None:
        self.energy, self.space, self.kernel = energy, energy.space, kernel
        self.settings, self.terms = settings, terms
        power = max(kernel.orders) if settings.small_order else 1.0
        self.predictor = Predictor(self.space, settings.quadratic, power)
        self._balance = EnergyBalance(energy, settings, bool(kernel.fractional))
        self.level: Level
        self.previous: Level

    def start(self, height: Callable[[np.ndarray], np.ndarray]) -> None:
        mean, phi = first_height(self.space, height)
        self.energy.find_lift()
        level = Level(0.0, 0.0, phi, self.space.unmass(self.space.stiffness(phi)), mean)
        self.predictor.start([phi] * 3)
        remainder = self.energy.assess(level, self.predictor.local)
        self.energy.set_r(level, self.energy.root(remainder), remainder)
        self.level = self.previous = level

    def attempt(self, span: Span, method: Method | None = None) -> Trial:
        old, predictor, settings = self.level, self.predictor, self.settings
        method = method or (settings.method if old.step_size else settings.first_method)
        prediction = predictor.predict(span.size, predictor.quadratic)
        guess = prediction.midpoint if method.extrapolates else predictor.local
        time = span.end - (1 - method.theta) * span.size
        variation = self.space.variation(guess, self.energy.beta, time)
        leading = self.kernel.leading(span.size, method.formula)
        stage = Stage(span, method, old, self.previous, prediction, leading, time, variation.supply)
        contributions = [c for term in self.terms if (c := term.contribute(stage))]
        trial = self._complete(stage, Equation(method, old, contributions, guess, variation))
        if trial.account.overdrawn:
            safe = [contribution.dissipative() for contribution in contributions]
            trial = self._complete(stage, Equation(method, old, safe, guess, variation))
        return trial

    def _complete(self, stage: Stage, equation: Equation) -> Trial:
        """Solve the equation, and measure the new level."""
        space, energy, old, span = self.space, self.energy, stage.old, stage.span
        step = solve(energy, equation)
        mean = old.mean_height + sum(c.rise for c in equation.contributions)
        new = Level(span.end, span.size, old.phi + step.phi, old.w + step.w, mean)
        local, mass_delta = space.on_cells(new.phi), space.mass(step.phi)
        products = self.predictor.products(step.phi, mass_delta)
        change = Change(old, new, step.phi, mass_delta, products.itself)
        work = Work(*map(sum, zip(*(c.work(change) for c in equation.contributions), strict=True)))
        integrals, steepest = energy.integrate(new, local)
        integrals, products, work = totals(space.comm, integrals, products, work)
        energy.describe(new, integrals, steepest)
        account = self._balance.account(equation, step, new, integrals.remainder, work)
        new.dissipated_energy, new.supplied_energy = account.dissipated, account.supplied
        energy.set_r(new, account.r, integrals.remainder)
        gaps = self.predictor.gaps(span.size, products)
        return Trial(change, local, equation, stage.prediction, step, products, gaps, account)

    def accept(self, trial: Trial) -> None:
        change, new = trial.change, trial.level
        for contribution in trial.equation.contributions:
            contribution.accept(change)
        self.predictor.push(new.phi, trial.local, change.delta, new.step_size, trial.products)
        self._balance.allowance = trial.account.allowance
        self.previous, self.level = self.level, new

    def save(self) -> dict[str, Saved]:
        parts = {"pins": self.space.pins.save()} if self.space.pins else {}
        for name, level in (("level", self.level), ("previous", self.previous)):
            parts[name] = to_numbers(level), [level.phi, level.w]
        for term in self.terms:
            parts |= term.save()
        return parts | {
            "predictor": self.predictor.save(),
            "relaxation": ({"allowance": self._balance.allowance, "beta": self.energy.beta}, []),
            "solver": ({}, self.space.solver.guesses),
        }

    def restore(self, parts: dict[str, Saved]) -> None:
        if self.space.pins:
            self.space.pins.restore(*parts["pins"])
            self.energy.find_lift()
        self.level, self.previous = (
            from_numbers(Level, numbers, phi=phi, w=w)
            for numbers, (phi, w) in (parts["level"], parts["previous"])
        )
        for term in self.terms:
            term.restore(parts)
        self.predictor.restore(*parts["predictor"])
        self._balance.allowance = parts["relaxation"][0]["allowance"]
        self.energy.split_at(parts["relaxation"][0]["beta"])
        self.energy.linear(self.level)
        if self.level.defect is not None:
            self.space.solver.guesses = parts["solver"][1]
        elif parts["solver"][1]:  # an exact solver would keep the inexact one's error in w for ever
            w = self.space.unmass(self.space.stiffness(self.level.phi))
            self.level = replace(self.level, w=w, linear=None)
