"""Case files, and settings typed on the command line."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from femmbe.base.errors import InputError, blaming, excerpt
from femmbe.base.text import MIB, read_text
from femmbe.case.tables import apply, storable, to_case
from femmbe.case.whole import Case

MAX_BYTES = 8 * MIB

_HINTS = [
    (r'"[^"]*\\', "a backslash starts an escape; use / or 'single quotes' in a path"),
    (r"[“”„‘’]", 'use straight quotes (")'),
    (r";", "separate entries with commas, and start a comment with #"),
    (r"=[^\[\"']*\d,\d", "write decimals with a point, not a comma"),
    (r"=\s*(True|False|TRUE|FALSE)", "write true and false in lower case"),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "a number needs a digit on each side of its point"),
    (r"^[^=\[]*$", "a line must be [table] or key = value; start a title or comment with #"),
    (r"=[^\"']*[A-Za-z*^/]", 'text and expressions need quotes, as in "2*pi"'),
]


def read_case(path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Case:
    """Read and check a case file.

    Args:
        path: The TOML file. Paths in it, and in `changes`, are relative to its folder.
        changes: New values of keys, such as `{"time.end": 100}`. None removes a key.
    """
    path = Path(path)
    with blaming(path):
        tables = apply(read_tables(path), changes or {})
        for name, key in (("domain", "file"), ("initial", "file"), ("fit", "scans")):
            if isinstance(table := tables.get(name), dict) and key in table:
                table[key] = _beside(path, table[key])
        return to_case(tables, path)


def _beside(case: Path, name: Any) -> Any:
    if isinstance(name, list | tuple):
        return [item if isinstance(item, list) else _beside(case, item) for item in name]
    if isinstance(name, str) and name:
        return case.parent / os.path.expanduser(name.replace("\\", "/"))
    return name


def read_tables(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES)
    lines = [re.sub(r"(^|\s)#.*", "", line) for line in text.split("\n")]
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError("lists or tables are nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1 if place else -1].strip()[:1000]
        hint = next((f"; {h}" for pattern, h in _HINTS if line and re.search(pattern, line)), "")
        raise InputError(f"not valid TOML: {error}: {excerpt(line)}{hint}") from None
    for number, line in enumerate(lines, 1):
        # [0,5, 1] is valid TOML, but was hardly meant as three numbers.
        bare = re.sub(r"\"[^\"]*\"|'[^']*'", "", line)
        if re.search(r"\d,\d", bare) and re.search(r"\d, +\d", bare) and "." not in bare:
            raise InputError(
                f"line {number}: {excerpt(line.strip())} may hold decimal commas; "
                "write decimals with a point, and a space after each comma of a list"
            )
    return tables


def case_text(case: Case) -> str:
    return tomli_w.dumps(storable(case))


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that words and expressions need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        text = text.strip()
        if text.startswith("[") and text.endswith("]") and "[" not in text[1:]:
            return [parse_value(item) for item in split_list(text[1:-1])]
        return text or None


def split_list(text: str) -> list[str]:
    """Split at the commas that stand outside brackets."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return items


def split_setting(setting: str) -> tuple[str, str]:
    dotted, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"{excerpt(setting)}: write a setting as table.key=value")
    return dotted.strip(), text


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    return {dotted: parse_value(text) for dotted, text in map(split_setting, settings)}
