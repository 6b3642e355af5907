"""Warnings about a case that will run, but may not give what its user expects."""

from math import sqrt

from femmbe.base.errors import log
from femmbe.case.limits import LOOSE_TOLERANCE
from femmbe.case.schema import Time
from femmbe.case.whole import Case
from femmbe.domain.resolution import resolving_size
from femmbe.domain.substrate import Substrate
from femmbe.simulation.inputs import Start


def warn(case: Case, substrate: Substrate, relief: Start) -> None:
    domain, epsilon = case.domain, sqrt(case.model.stiffness)
    enough = resolving_size(epsilon, domain.degree)
    if substrate.largest > enough:
        log.warning(
            "the mesh is too coarse for ε = %.3g: its cells reach a size of %.3g, and at degree "
            "%d a size of %.3g would do",
            *(epsilon, substrate.largest, domain.degree, enough),
        )
    corners = substrate.corners
    if (error := corners.error(epsilon, domain.degree)) > 2e-4 and not substrate.taper:
        why = (
            "only triangles can be graded"
            if substrate.cell != "triangle"
            else "domain.grade is not true"
        )
        log.warning(
            "%s: the boundary has %d re-entrant %s(s), the sharpest of %s, and %s. Expect a "
            "relative error of about %.0e near them; smaller cells there reduce it",
            *(domain.file or "domain", len(corners), "edge" if corners.are_edges else "corner"),
            *(corners.sharpest, why, error),
        )
    if relief:
        relief.check(substrate.low, substrate.high, substrate.dimension)


def warn_of_tolerance(time: Time) -> None:
    if time.kind in ("adaptive", "algorithm1") and (time.tolerance or 0) > LOOSE_TOLERANCE:
        log.warning(
            "time.tolerance = %g is loose: the film can lag, and be several percent off or more. "
            "At 1e-3, late coarsening is within 1%%",
            time.tolerance,
        )
