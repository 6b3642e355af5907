"""Measuring results and scans. Nothing here needs MPI."""

from femmbe.analysis.fits import Exponent, fit_exponent
from femmbe.analysis.maps import HeightMap, read_scan
from femmbe.analysis.measures import Measures, measure
from femmbe.analysis.scaling import Scaling, family_vicsek
from femmbe.analysis.statistics import height_correlation, power_spectrum, slope_distribution

__all__ = [
    "Exponent",
    "HeightMap",
    "Measures",
    "Scaling",
    "family_vicsek",
    "fit_exponent",
    "height_correlation",
    "measure",
    "power_spectrum",
    "read_scan",
    "slope_distribution",
]
