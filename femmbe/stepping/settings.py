"""The scheme table with its defaults."""

from dataclasses import dataclass

from femmbe.case.schema import Case
from femmbe.stepping.methods import BACKWARD_EULER, METHODS, Method
from femmbe.stepping.schedule import Adaptive, Schedule

SMALL_ORDER = 0.175
_KAPPA = 0.25  # with which the stiffest modes decay by 0.58 a step


@dataclass(frozen=True)
class Settings:
    method: Method
    first_method: Method
    history_tolerance: float | None  # None for the full history
    relax: bool
    quadratic: bool  # whether the prediction may be
    c0: float
    kappa: float
    damps_at_once: bool
    small_order: bool  # so that steps are best measured in t^α
    may_reject: bool  # a step that breaks the energy law, which then needs no bound in advance
    corners: float  # how many singular patches, of size ε, the slope may have


def resolve(
    case: Case, schedule: Schedule, order: float, measure: float, corners: float
) -> Settings:
    """`order` is the largest."""
    scheme, model = case.scheme, case.model
    method, kappa = METHODS[scheme.method], scheme.damping
    if kappa is None:
        kappa = _KAPPA if scheme.relax else 0.0
    kappa = kappa if method.theta < 1 else 0.0
    free = isinstance(schedule, Adaptive) and not schedule.min_step
    small = isinstance(schedule, Adaptive) and kappa > 0 and order < SMALL_ORDER
    return Settings(
        method=method,
        # L1+ overshoots its first step, and never damps the stiff modes of the start.
        first_method=BACKWARD_EULER if isinstance(schedule, Adaptive) and method.uses_r else method,
        history_tolerance=scheme.history_tolerance if scheme.history == "fast" else None,
        relax=scheme.relax and method.uses_r,
        quadratic=scheme.extrapolation == "auto" and not small and not model.noise,
        c0=scheme.c0 or measure,
        kappa=kappa,
        damps_at_once=scheme.damping is not None or corners > 0 or model.term is not None,
        small_order=small,
        may_reject=free and scheme.relax,
        corners=corners,
    )
