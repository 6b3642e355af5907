"""The scheme table with its defaults."""

from dataclasses import dataclass

from femmbe.case.whole import Case
from femmbe.stepping.methods import BACKWARD_EULER, METHODS, Method
from femmbe.stepping.schedule import Adaptive, Schedule


@dataclass(frozen=True)
class Defaults:
    kappa: float = 0.25  # of plain steps, with which the stiffest modes decay by 0.58 a step
    # Below this order L1⁺ rings by itself and the start spans decades, so every step is corrected.
    small_order: float = 0.175
    # A corrected step has no lag, and is as accurate as a plain one with a gap this much smaller.
    gap_gain: float = 12.0
    steep_gain: float = 4.0  # in its place while steep slopes relax, where plain steps have no lag
    # But past this gap, ridges move by their own width in a step, and the error rises steeply.
    largest_gap: float = 4e-3
    # A memory forgets a step's error, which at α = 1 would stay. So it counts up to `leniency`
    # times less, from the order `forgetful` down.
    leniency: float = 3.0
    forgetful: float = 2 / 3


DEFAULTS = Defaults()


@dataclass(frozen=True)
class Settings:
    method: Method
    jump_method: Method  # for the first step, and for one that is too short to be shortened
    mobility: float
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
    leniency: float
    corrected_gap: float  # that counts as one tolerance
    steep_gap: float  # the same, where only steep slopes call for the corrector
    largest_gap: float  # from the better prediction, whatever the tolerance


def resolve(
    case: Case, schedule: Schedule, alpha: float, measure: float, corners: bool
) -> Settings:
    """`alpha` is the largest order. The case's time table must have its defaults."""
    scheme, model, tolerance = case.scheme, case.model, case.time.tolerance or 0.0
    method, kappa, adaptive = METHODS[scheme.method], scheme.damping, isinstance(schedule, Adaptive)
    if kappa is None:
        kappa = DEFAULTS.kappa if scheme.relax else 0.0
    corrects = scheme.correct
    if corrects is None:
        corrects = adaptive and method.uses_r and scheme.relax
    leniency = 1 + (DEFAULTS.leniency - 1) * min((1 - alpha) / (1 - DEFAULTS.forgetful), 1)
    return Settings(
        method=method,
        # L1+ overshoots a jump by up to a factor of two, and never damps the stiff modes it leaves.
        jump_method=BACKWARD_EULER if adaptive and method.uses_r else method,
        mobility=model.mobility,
        history_tolerance=scheme.history_tolerance if scheme.history == "fast" else None,
        relax=scheme.relax and method.uses_r,
        quadratic=scheme.extrapolation == "auto" and not model.noise,
        c0=scheme.c0 or measure * (model.slope or 1.0) ** 2,
        kappa=kappa,
        damps_plain_steps=scheme.damping is not None or corners or model.term is not None,
        may_reject=isinstance(schedule, Adaptive) and not schedule.min_step and scheme.relax,
        corrects=corrects,
        always_corrects=not adaptive or alpha < DEFAULTS.small_order,
        tolerance=tolerance,
        leniency=leniency,
        corrected_gap=tolerance * (leniency * DEFAULTS.gap_gain if method.theta < 1 else 1),
        steep_gap=tolerance * (DEFAULTS.steep_gain if method.theta < 1 else 1),
        largest_gap=max(DEFAULTS.largest_gap, tolerance),
    )
