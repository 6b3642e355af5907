"""Numbers with units, such as "40 nm". Pint knows the units, and is loaded only for these."""

import re
import unicodedata
from functools import cache
from math import isfinite
from typing import Any, NamedTuple

from femmbe.base.errors import InputError, excerpt

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_POWER = rf"⁻?[{_RAISED}]| ?(?:\^|\*\*) ?(?:[-+]?[\d.]+|\([-+]?[\d.]+(?:/[\d.]+)?\))"
_NAME = rf"(?!squared|cubed)[^\W\d{_RAISED}]++"
# Names, each with at most one power. Pint would work out a tower of powers, however long it took.
_UNIT = re.compile(rf"(?:1? ?/ ?)?(?:\(*+{_NAME}\)*+(?:{_POWER})?+\)*+[ */·]*+)++")
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S.*)", re.DOTALL)
_LONGEST = 60  # characters of a unit


class Powers(NamedTuple):
    length: float
    time: float

    def __str__(self) -> str:
        def word(name: str, power: float) -> str:
            return name + f"^{abs(power):.6g}" * (abs(power) != 1)

        above, below = (
            [word(n, p) for n, p in zip(self._fields, self, strict=True) if sign * p > 0]
            for sign in (1, -1)
        )
        return "/".join([" × ".join(above) or "1", *below]) if any(self) else "a plain number"


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def split(text: str) -> tuple[str, str] | None:
    """The amount, which may be an expression, and the unit; or None if it has no such form."""
    parts = [match.groups() for match in [_NUMBER.fullmatch(text)] if match]
    parts += [(text[: gap.start()], text[gap.end() :]) for gap in re.finditer(" +", text[:200])]
    for amount, unit in parts:
        unit = unicodedata.normalize("NFC", unit.strip())
        if is_unit(with_order(unit, 0.5)):
            return amount, unit
    return None


def with_order(unit: str, alpha: float) -> str:
    """α may stand in a power."""
    return re.sub(r"α|\balpha\b", repr(alpha), unit)


def is_unit(unit: str) -> bool:
    if len(unit) > _LONGEST or not _UNIT.fullmatch(unit):
        return False
    try:
        _registry().parse_units(unit)
    except Exception:  # Pint's parser raises many kinds
        return False
    return True


def in_si(unit: str) -> tuple[float, Powers]:
    """The size of a unit in metres and seconds, and its powers of those."""
    try:
        base = _registry().Quantity(1.0, unit).to_base_units()
        size, powers = float(base.magnitude), dict(base.dimensionality)
    except Exception:
        raise InputError(f"{excerpt(unit)} is no known unit") from None
    length, time = (float(powers.pop(f"[{name}]", 0)) for name in Powers._fields)
    if powers or not (isfinite(size) and size > 0):
        raise InputError(f"{excerpt(unit)} is not made of lengths and times")
    return size, Powers(length, time)
