"""The scheme table with its defaults."""

from dataclasses import dataclass
from math import sqrt
from sys import float_info

from femmbe.case.whole import Case
from femmbe.domain.substrate import Substrate
from femmbe.flows import FLOWS
from femmbe.model.physics import Physics
from femmbe.stepping.level import Level
from femmbe.stepping.methods import BACKWARD_EULER, METHODS, Method
from femmbe.stepping.schedule import Adaptive, Listed, Schedule


@dataclass(frozen=True)
class Defaults:
    kappa: float = 0.25  # of plain steps, with which the stiffest modes decay by 0.58 a step
    # A corrected step has no lag, and is as accurate as a plain one with a gap this much smaller.
    gap_gain: float = 20.0
    # Times √tolerance. Past a gap of 0.004, ridges move by their own width in a step.
    ridge_gap: float = 0.15


DEFAULTS = Defaults()
_ROUND_OFF = 1e-11  # of the film's size: the least gap that a step can tell
OF_VALUES = 1e-3  # a force of φ rounds with φ itself, though a thousand times less
NOISE = _ROUND_OFF * OF_VALUES  # of φ: the round-off of a force and a solve


@dataclass(frozen=True)
class Settings:
    method: Method
    jump_method: Method  # for the first step, and for one that is too short to be shortened
    mobility: float
    width: float  # of a ridge or an interface
    quickest: float  # the largest rate at which a wave can grow
    least_value: float  # of φ, with which its force rounds
    history_tolerance: float | None  # None for the full history
    relax: bool
    quadratic: bool  # whether the prediction may be
    c0: float
    kappa: float  # of plain steps
    damps_plain_steps: bool
    may_reject: bool  # a step that breaks the energy law, which then needs no bound in advance
    corrects: bool  # where that is needed
    always_corrects: bool
    tolerance: float
    corrected_gap: float  # that counts as one tolerance
    ridge_gap: float  # the same for the gap from the better prediction

    def values(self, level: Level) -> float:
        """The size of φ itself in the flow's norm, if the force has φ in it."""
        largest = max(-level.lowest, level.highest, self.least_value)
        return largest * (self.width if level.norm else 1.0)

    def least_size(self, level: Level) -> float:
        """Below it, a tolerance of the film's size is round-off."""
        size = max(level.size, OF_VALUES * self.values(level))
        return _ROUND_OFF / (self.tolerance or 1.0) * size


def resolve(case: Case, schedule: Schedule, physics: Physics, substrate: Substrate) -> Settings:
    """The case's time table must have its defaults."""
    scheme, model, tolerance = case.scheme, case.model, case.time.tolerance or 0.0
    method, kappa, adaptive = METHODS[scheme.method], scheme.damping, isinstance(schedule, Adaptive)
    if kappa is None:
        kappa = DEFAULTS.kappa if scheme.relax else 0.0
    flow, potential, corrects = FLOWS[model.flow], physics.potential, scheme.correct
    scales = model.stiffness, potential, substrate.extent
    of_source = physics.rate.largest(*scheme.range) if physics.rate and scheme.range else 0.0
    if corrects is None:
        corrects = adaptive and method.uses_r and scheme.relax
    return Settings(
        method=method,
        # L1+ overshoots a jump by up to a factor of two, and never damps the stiff modes it leaves.
        jump_method=BACKWARD_EULER if adaptive and method.uses_r else method,
        mobility=model.mobility,
        width=flow.width(*scales),
        quickest=model.mobility * flow.quickest(*scales) + of_source,
        least_value=potential.grain / float_info.epsilon,
        history_tolerance=scheme.history_tolerance if scheme.history == "fast" else None,
        relax=scheme.relax and method.uses_r,
        # Fixed steps are for tables of orders, which a change of the prediction would spoil.
        quadratic=scheme.extrapolation == "auto"
        and not isinstance(schedule, Listed)
        and not model.noise,
        c0=scheme.c0 or substrate.measure * potential.scale * potential.slope**2,
        kappa=kappa,
        damps_plain_steps=scheme.damping is not None
        or bool(len(substrate.corners))
        or model.term is not None,
        may_reject=isinstance(schedule, Adaptive) and not schedule.min_step and scheme.relax,
        corrects=corrects,
        always_corrects=corrects and not adaptive,
        tolerance=tolerance,
        corrected_gap=tolerance * (DEFAULTS.gap_gain if method.theta < 1 else 1),
        ridge_gap=DEFAULTS.ridge_gap * sqrt(tolerance),
    )
