"""A table of numbers in text, whatever separates them and whatever stands above it."""

import re
from dataclasses import dataclass

import numpy as np

from femmbe.errors import InputError, excerpt

_MISSING = {
    "",
    "nan",
    "-nan",
    "na",
    "n/a",
    "#n/a",
    "null",
    "none",
    "bad",
    "?",
    "-",
    "--",
    "*",
    "***",
}
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)*|[.,]\d+)([ed][-+]?\d+)?|[-+]?inf(inity)?", re.I)
_FIELDS = re.compile(r"[\s;,|]+")


@dataclass(frozen=True)
class Table:
    header: list[str]
    values: np.ndarray


def read_table(text: str) -> Table:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,"')]
    start = next((i for i, (_, line) in enumerate(lines) if _is_data(line)), None)
    if start is None:
        raise InputError("holds no table of numbers")
    rows = [(n, line.replace('"', "")) for n, line in lines[start:] if line.lstrip()[0] not in "#%"]
    while not _is_data(rows[-1][1]) and not re.match(r"\s*[-+.]?\d", rows[-1][1]):
        rows.pop()  # a footer
    separator = _separator([line for _, line in rows[:200]])
    if separator == "," and '",' in lines[start][1]:  # quoted fields may hold decimal commas
        numbered = dict(lines)
        rows = [(n, _unquote(numbered[n])) for n, _ in rows]
    table = [_row(number, line, separator) for number, line in rows]
    width = len(table[0])
    for (number, _), row in zip(rows, table, strict=True):
        if len(row) != width:
            raise InputError(
                f"line {number} has {len(row)} values, where line {rows[0][0]} has {width}; "
                "the file may be truncated, or may mix separators"
            )
    values = np.array(table)
    filled = np.flatnonzero(~np.isnan(values).all(axis=0))
    if separator and len(filled):  # spreadsheets add empty columns at the sides
        values = values[:, filled[0] : filled[-1] + 1]
    return Table([line.strip(' \t;,"') for _, line in lines[:start]], values)


def _is_data(line: str) -> bool:
    fields = _FIELDS.split(line[:2000].replace('"', "").strip(" \t;,"))[:20]
    numbers = [bool(_NUMBER.fullmatch(f)) or f.lower() == "nan" for f in fields]
    plain = all(ok or f.lower() in _MISSING for ok, f in zip(numbers, fields, strict=True))
    return plain and any(numbers) and bool(re.search(r"[\s;,|]", line.strip()))


def _unquote(line: str) -> str:
    return re.sub(r'"([^"]*)"', lambda field: field[1].replace(",", "."), line)


def _separator(lines: list[str]) -> str | None:
    """None means any white space."""
    sample = "\n".join(lines)
    for mark in ";|":
        if mark in sample:
            return mark
    if re.search(r"[^\s,][ \t]+[^\s,]", sample):  # then commas are decimal, or come with spaces
        bare_tabs = "\t" in sample and not re.search(r"[^\s] +[^\s]", sample)
        even = len({line.count("\t") for line in lines}) == 1
        return "\t" if bare_tabs and even else None
    return "," if "," in sample else None


def _row(number: int, line: str, separator: str | None) -> np.ndarray:
    if separator != "," and "," in line:
        if mixed := re.search(r"\S*\d(,\d+\.|\.\d+,|,\d+,)\d\S*", line.replace(";", " ")):
            raise InputError(
                f"line {number}: {excerpt(mixed[0])} is ambiguous; "
                "save the numbers without thousands separators"
            )
        line = line.replace(",", ".")
    fields = line.split(separator)
    try:
        return np.array(fields, dtype=float)
    except ValueError:
        return np.array([_value(number, field.strip().lower()) for field in fields])


def _value(number: int, field: str) -> float:
    try:
        return np.nan if field in _MISSING else float(field.replace("d", "e"))
    except ValueError:
        raise InputError(f"line {number}: {excerpt(field)} is not a number") from None
