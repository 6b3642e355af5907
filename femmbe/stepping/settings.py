"""The scheme table with its defaults."""

from dataclasses import dataclass

from femmbe.case.schema import Case
from femmbe.stepping import damping
from femmbe.stepping.methods import METHODS, Method
from femmbe.stepping.schedule import Adaptive, Schedule

SMALL_ORDER = 0.175


@dataclass(frozen=True)
class Settings:
    method: Method
    history_tolerance: float | None  # None for the full history
    relax: bool
    quadratic: bool  # whether the prediction may be
    c0: float
    kappa: float
    damps_at_once: bool
    small_order: bool  # so that steps are best measured in t^α
    borrows: bool  # from all dissipated energy, since a step that breaks the law can be rejected
    corners: float  # how many singular patches, of size ε, the slope may have


def resolve(
    case: Case, schedule: Schedule, order: float, measure: float, corners: float
) -> Settings:
    """`order` is the largest."""
    scheme, model = case.scheme, case.model
    method, kappa = METHODS[scheme.method], scheme.damping
    if kappa is None:
        kappa = damping.DEFAULT if scheme.relax else 0.0
    kappa = kappa if method.theta < 1 else 0.0
    free = isinstance(schedule, Adaptive) and not schedule.min_step
    small = isinstance(schedule, Adaptive) and kappa > 0 and order < SMALL_ORDER
    return Settings(
        method=method,
        history_tolerance=scheme.history_tolerance if scheme.history == "fast" else None,
        relax=scheme.relax and method.uses_r,
        quadratic=scheme.extrapolation == "auto" and not small and not model.noise,
        c0=scheme.c0 or measure,
        kappa=kappa,
        damps_at_once=scheme.damping is not None or corners > 0 or model.term is not None,
        small_order=small,
        borrows=free and scheme.relax,
        corners=corners,
    )
