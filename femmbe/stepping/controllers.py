"""Step controllers. `advance` takes one accepted step."""

from dataclasses import asdict, dataclass
from math import inf, sqrt

from femmbe.base.errors import FemmbeError, log
from femmbe.base.saved import Saved
from femmbe.parallel.ranks import total
from femmbe.stepping.methods import BACKWARD_EULER
from femmbe.stepping.schedule import GradedThenAdaptive, Listed
from femmbe.stepping.step import Stepper
from femmbe.stepping.trial import Trial

_ADVICE = "try shorter steps (a smaller time.tolerance or time.step) or a larger scheme.beta"


@dataclass
class Counts:
    """All that a checkpoint must keep of a controller."""

    steps: int = 0
    rejected: int = 0


class Controller[S: Counts]:
    state: S
    choices: list[list[float]] | None = None  # if it is a list, each step adds its own

    def advance(self, stepper: Stepper) -> None:
        trial = self._choose(stepper)
        if trial.fault:
            raise FemmbeError(f"at t = {stepper.level.time:g}, {trial.fault}; {_ADVICE}")
        if self.choices is not None:
            scheme = stepper.energy.beta, bool(trial.terms.damping), stepper.predictor.quadratic
            self.choices.append([trial.level.step_size, trial.level.time, *scheme])
        stepper.accept(trial)
        self.state.steps += 1

    def glimpse(self, stepper: Stepper, time: float) -> Trial | None:
        """A step of its own to this time, if the next one would pass it."""
        if time >= self._reach(stepper) * (1 - 1e-12):
            return None
        trial = stepper.glimpse(time)
        return trial if self._is_sound(stepper, trial) else None

    def _is_sound(self, stepper: Stepper, trial: Trial) -> bool:
        return not trial.fault

    def _reach(self, stepper: Stepper) -> float:
        """Where the next try will end."""
        raise NotImplementedError

    def _choose(self, stepper: Stepper) -> Trial:
        raise NotImplementedError

    def save(self) -> Saved:
        return asdict(self.state), []

    def restore(self, saved: Saved) -> None:
        self.state = type(self.state)(**saved[0])


def _listed(schedule: Listed, index: int) -> tuple[float, float]:
    """The size and the end of a step."""
    times = schedule.times
    if index < len(times):
        return float(times[index] - times[index - 1]), times.item(index)
    return schedule.step, times.item(-1) + (index + 1 - len(times)) * schedule.step


class Fixed(Controller[Counts]):
    def __init__(self, schedule: Listed) -> None:
        self.schedule, self.state, self._warned = schedule, Counts(), False

    def _reach(self, stepper: Stepper) -> float:
        return _listed(self.schedule, self.state.steps + 1)[1]

    def _choose(self, stepper: Stepper) -> Trial:
        trial = stepper.attempt(*_listed(self.schedule, self.state.steps + 1))
        if stepper.settings.relax and abs(trial.level.drift) > 0.1 and not self._warned:
            self._warned = True
            log.warning(
                f"at t = {trial.level.time:g}, r has drifted far from R(φ), so the film is wrong: "
                "the steps are too long, or grow too fast. Shorten them, or use adaptive ones"
            )
        return trial


@dataclass
class Proposal(Counts):
    tau: float = 0.0  # the next step, once the graded start is over


class AlgorithmOne(Controller[Proposal]):
    """The paper's graded start and Algorithm 1, which solves each step a second time."""

    def __init__(self, schedule: GradedThenAdaptive) -> None:
        self.schedule, self.state = schedule, Proposal()

    def _reach(self, stepper: Stepper) -> float:
        if (index := self.state.steps + 1) < len(self.schedule.start.times):
            return _listed(self.schedule.start, index)[1]
        return stepper.level.time + (self.state.tau or self.schedule.min_step)

    def _choose(self, stepper: Stepper) -> Trial:
        schedule, state = self.schedule, self.state
        if state.steps + 1 < len(schedule.start.times):
            return stepper.attempt(*_listed(schedule.start, state.steps + 1))
        while True:
            tau = state.tau or schedule.min_step
            end = stepper.level.time + tau
            first, second = stepper.attempt(tau, end, BACKWARD_EULER), stepper.attempt(tau, end)
            error = _relative_gap(stepper, first, second)
            proposal = schedule.safety * sqrt(schedule.tolerance / max(error, 1e-300)) * tau
            state.tau = min(max(schedule.min_step, proposal), schedule.max_step)
            if error < schedule.tolerance or tau <= schedule.min_step:
                return second
            state.rejected += 1


def _relative_gap(stepper: Stepper, a: Trial, b: Trial) -> float:
    gap = (b.increment.phi - a.increment.phi).dot(b.mass_increment - a.mass_increment)
    size = sqrt(abs(total(stepper.space.comm, gap)[0]) / stepper.energy.measure)
    return inf if a.fault or b.fault else size / max(b.level.roughness, 1e-300)
