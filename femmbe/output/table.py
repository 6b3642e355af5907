"""Small tables of results, as CSV and for the terminal."""

import csv
import io
from pathlib import Path
from typing import Any

from femmbe.output.files import write_atomic

type Rows = list[dict[str, Any]]


def write_table(path: Path, rows: Rows) -> None:
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _as_text(value) for name, value in row.items()} for row in rows)
    write_atomic(path, [buffer.getvalue().encode(errors="replace")])


def _as_text(value: object) -> object:
    """A spreadsheet would run text that starts as a formula does. An apostrophe stops that."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def shown(value: object) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def format_table(rows: Rows) -> str:
    lines = [list(rows[0]), *([shown(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
