"""What a space compiles into its cell kernels."""

from dataclasses import dataclass

from femmbe.model.law import Law
from femmbe.model.potential import Potential


@dataclass(frozen=True)
class Physics:
    potential: Potential
    source: Law | None = None  # one that depends on the slope
