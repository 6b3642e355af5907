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
    writer.writerows(rows)
    write_atomic(path, [buffer.getvalue().encode()])


def format_table(rows: Rows) -> str:
    def shown(value: object) -> str:
        return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)

    lines = [list(rows[0]), *([shown(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
