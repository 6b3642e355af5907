"""summary.json."""

import json
import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from femmbe.base.environment import dolfinx_version
from femmbe.base.errors import InputError
from femmbe.output.files import write_atomic
from femmbe.output.folder import FORMAT, SUMMARY

_PACKAGES = {"femmbe": "femmbe", "ufl": "fenics-ufl", "mpi4py": "mpi4py", "numpy": "numpy"}


@cache
def versions() -> dict[str, str]:
    import petsc4py

    found = {"python": platform.python_version(), "petsc4py": petsc4py.__version__}
    for name, distribution in _PACKAGES.items():
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(distribution)
    return found | {"dolfinx": dolfinx_version()}


def write_summary(folder: Path, facts: dict[str, Any]) -> None:
    summary = {"format": FORMAT, **facts, "versions": versions()}
    write_atomic(folder / SUMMARY, [(json.dumps(summary, indent=2) + "\n").encode()])


def read_summary(folder: Path) -> dict[str, Any]:
    """Empty for a run that has not reached its first checkpoint."""
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_bytes()) if path.exists() else {}
    except ValueError as error:
        raise InputError(f"{path}: is damaged: {error}") from error
    if summary.get("format", FORMAT) > FORMAT:
        raise InputError(
            f"{path}: has format version {summary['format']}; upgrade femmbe to read it"
        )
    return summary
