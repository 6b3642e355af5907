"""One time step, written once for every space. docs/method.md derives it."""

from collections.abc import Callable
from dataclasses import dataclass
from math import isfinite, sqrt
from typing import Any

from mpi4py import MPI

import numpy as np

from femmbe.case.schema import Scheme
from femmbe.fractional.history import make_history
from femmbe.fractional.kernel import Formula, Kernel
from femmbe.parallel import together, total
from femmbe.stepping.energy import Energy
from femmbe.stepping.level import Level
from femmbe.stepping.predictor import Predictor
from femmbe.stepping.vectors import PetscVectors

type Saved = tuple[dict[str, Any], list[np.ndarray]]


@dataclass(slots=True)
class Trial:
    """A step that is computed but not yet accepted."""

    level: Level
    increment: np.ndarray
    mass_increment: np.ndarray
    rise: float  # of the mean height
    products: list[float]
    allowance: float
    fault: str  # why it cannot be accepted, if so


class Stepper:
    def __init__(
        self,
        energy: Energy,
        kernel: Kernel,
        mobility: float,
        scheme: Scheme,
        source: Callable[[np.ndarray, float], np.ndarray] | None,
        most_vectors: int,
    ) -> None:
        self.energy, self.space, self.kernel = energy, energy.space, kernel
        self.mobility, self.scheme, self.source = mobility, scheme, source
        tolerance = scheme.history_tolerance if scheme.history == "fast" else None
        size, comm = len(self.space.keys), self.space.comm
        # The history holds B·δ, which saves a product with B in each step.
        self.history = make_history(kernel, PetscVectors(comm, size, most_vectors), tolerance)
        # The mean height obeys ∂^α mean = mean source, apart from the rest and so to round-off.
        self.mean_history = make_history(kernel, PetscVectors(comm, 1, most_vectors), tolerance)
        self.predictor = Predictor(size, scheme.extrapolation == "auto")
        self.allowance = 0.0  # dissipated energy that the relaxation of r may still spend
        self.level: Level
        self.previous: Level

    def start(self, height: Callable[[np.ndarray], np.ndarray]) -> None:
        mean, phi = self._sample(height)
        level = Level(0.0, 0.0, phi, self.space.unmass(self.space.stiffness(phi)), mean)
        remainder, _ = self.energy.assess(level)
        self.energy.set_r(level, self.energy.root(remainder), remainder)
        self.level = self.previous = level

    def _sample(self, function: Callable[[np.ndarray], np.ndarray]) -> tuple[float, np.ndarray]:
        """The mean of a function, and the rest. A constant leaves no round-off that could grow."""
        space = self.space
        with together(space.comm):
            values = function(space.points)
        top = space.comm.allreduce(values.max(initial=-np.inf), MPI.MAX)
        field = space.interpolate(values - top)
        mean = total(space.comm, space.weights.dot(field))[0] / self.energy.measure
        return float(top + mean), field - mean * space.one

    def first_rate(self) -> float:
        """‖∂^α φ‖ / ‖φ - mean‖ at the start, leaving out the source."""
        load = self.energy.linear(self.level) + self.space.variation(self.level.phi)[1]
        square = total(self.space.comm, load.dot(self.space.unmass(load)))[0] / self.energy.measure
        return self.mobility * sqrt(abs(square)) / max(self.level.roughness, 1e-100)

    def attempt(self, tau: float, time: float, method: str | None = None) -> Trial:
        """The step of size `tau` that ends at `time`."""
        space, energy, old, mobility = self.space, self.energy, self.level, self.mobility
        method = method or self.scheme.method
        centred, uses_r = method == "crank-nicolson", method != "stabilised"
        formula: Formula = "L1+" if centred else "L1"
        theta, a0 = 0.5 if centred else 1.0, self.kernel.leading(tau, formula)

        guess = self.predictor.midpoint(old.phi, tau) if centred else old.phi
        remainder, force = space.variation(guess)
        memory = self.history.memory(tau, formula)
        loads = np.empty((2, len(force)))
        loads[1] = force
        np.multiply(memory, 1 / mobility, out=loads[0])
        loads[0] += energy.linear(old)
        loads[0] += force
        supply, rise = None, 0.0
        if source := self.source:
            mean, rest = self._sample(lambda x: source(x, time - (1 - theta) * tau))
            rise = (mean - self.mean_history.memory(tau, formula).item()) / a0
            supply = space.mass(rest) / mobility
            loads[0] -= supply

        # The two solves. With ξ = r/R - 1 at the implicit level, A δ = -(loads[0] + ξ force).
        scale = theta * energy.epsilon2
        x, w = space.solve(energy.beta / energy.epsilon2, a0 / (mobility * scale), loads)
        remainder, fx, fy, mean_x, mean_y = total(
            space.comm, remainder, *x.dot(force).tolist(), *x.dot(space.weights).tolist()
        )
        root = energy.root(remainder)
        gain = energy.sign * theta / (2 * root * root * scale) if uses_r else 0.0
        pivot = 1 + gain * fy  # of the Sherman–Morrison formula
        xi = (old.r / root - 1 - gain * fx) / max(pivot, 1e-8) if uses_r else 0.0
        mix = np.array([-1 / scale, -xi / scale])
        delta, delta_w = mix.dot(x), mix.dot(w)
        delta += (mean_x + xi * mean_y) / (scale * energy.measure) * space.one
        work = -(fx + xi * fy) / scale  # force · δ

        level = Level(time, tau, old.phi + delta, old.w + delta_w, old.mean_height + rise)
        mass_delta = space.mass(delta)
        last, before = self.predictor.increments
        remainder, (*products, recalled, supplied, damped, old_remainder) = energy.assess(
            level,
            delta.dot(mass_delta),
            last.dot(mass_delta),
            before.dot(mass_delta),
            memory.dot(delta),
            0.0 if supply is None else supply.dot(delta),
            0.0 if centred else self._damping(delta_w, mass_delta),
            0.0 if uses_r else space.survey(old.phi).remainder,
        )
        dissipated = (a0 * products[0] + recalled) / mobility + damped
        if uses_r:
            r = old.r + energy.sign * work / (2 * root)
            dissipated += 0.0 if centred else energy.sign * (r - old.r) ** 2
            r, spent, allowance = self._relax(r, remainder, tau, products[0])
        else:
            r, spent, allowance = energy.root(remainder), remainder - old_remainder - work, 0.0
        energy.set_r(level, r, remainder)
        level.dissipated_energy = old.dissipated_energy + dissipated - spent
        level.supplied_energy = old.supplied_energy + supplied
        return Trial(level, delta, mass_delta, rise, products, allowance, _fault(level, pivot))

    def _damping(self, delta_w: np.ndarray, mass_delta: np.ndarray) -> float:
        """The energy that backward Euler removes by itself, ½ δᵀLδ."""
        stiff = self.energy.epsilon2 * self.space.mass(delta_w) + self.energy.beta * mass_delta
        return float(delta_w.dot(stiff)) / 2

    def _relax(
        self, r: float, remainder: float, tau: float, square: float
    ) -> tuple[float, float, float]:
        """r moved toward R(φ), the modified energy that this adds, and the allowance left."""
        if not self.scheme.relax:
            return r, 0.0, 0.0
        # Without a memory nothing is saved up, so that the energy falls in every step.
        allowance = self.allowance if self.kernel.fractional else 0.0
        allowance += 0.9 * self.kernel.least_dissipation(tau) * square / self.mobility
        relaxed = self.energy.relax(r, remainder, allowance)
        spent = self.energy.sign * (relaxed * relaxed - r * r)
        return relaxed, spent, max(allowance - spent, 0.0)

    def accept(self, trial: Trial) -> None:
        tau = trial.level.step_size
        self.history.push(trial.mass_increment, tau)
        if self.source:
            self.mean_history.push(np.array([trial.rise]), tau)
        self.predictor.push(trial.increment, tau, trial.products)
        self.previous, self.level, self.allowance = self.level, trial.level, trial.allowance

    def save(self) -> dict[str, Saved]:
        numbers, rows = self.mean_history.save()
        return {
            "level": (self.level.numbers(), [self.level.phi, self.level.w]),
            "previous": (self.previous.numbers(), [self.previous.phi, self.previous.w]),
            "history": self.history.save(),
            "mean_history": (numbers | {"rows": [row.item() for row in rows]}, []),
            "predictor": self.predictor.save(),
            "relaxation": ({"allowance": self.allowance}, []),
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


def _fault(level: Level, pivot: float) -> str:
    if not isfinite(level.modified_energy + level.drift + level.roughness + level.mean_height):
        return "the film is no longer finite (NaN or overflow)"
    if pivot < 1e-8:
        return "the SAV system is singular (raise scheme.c0)"
    return ""
