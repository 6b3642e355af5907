"""The path that solves a case, with its ranks and its memory."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Choice:
    path: str
    budget: float  # bytes for factors, on all ranks
    tolerance: float | None  # that the user asks of multigrid
    petsc_options: str | None
    reason: str
    ranks: int  # how many of them compute
    memory: float  # bytes, on all ranks
    memory_each: float  # on one that computes
    seconds: float  # a step, by the model
    worth: int  # the most ranks that would each do half of what one does alone
    step_tolerance: float | None
