"""Measuring a finished or running result. Nothing here needs MPI."""

from femmbe.analysis.fits import Exponent, fit_exponent
from femmbe.analysis.scaling import Scaling, family_vicsek
from femmbe.analysis.statistics import height_correlation, power_spectrum, slope_distribution

__all__ = [
    "Exponent",
    "Scaling",
    "family_vicsek",
    "fit_exponent",
    "height_correlation",
    "power_spectrum",
    "slope_distribution",
]
