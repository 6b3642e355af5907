"""The commands that need no MPI."""

from argparse import Namespace
from pathlib import Path

from femmbe.analysis.result import load
from femmbe.base.environment import require_basix
from femmbe.cli import examples
from femmbe.output.files import write_atomic
from femmbe.output.folder import FIGURES, REPORT


def init(arguments: Namespace) -> None:
    if arguments.list:
        print(*(f"{name:16}{title}" for name, title in examples.titles().items()), sep="\n")
        return
    case, *inputs = examples.write(arguments.example, arguments.out or Path())
    print(f"wrote {' and '.join(map(str, [case, *inputs]))}; next: femmbe run {case}")


def plot(arguments: Namespace) -> None:
    require_basix()
    from femmbe.figures import plot as figures

    results = [load(folder) for folder in arguments.folders]
    folder = arguments.out or arguments.folders[0] / FIGURES
    print(*figures.plot(results, folder, arguments.window, arguments.formats), sep="\n")


def report(arguments: Namespace) -> None:
    require_basix()
    from femmbe.figures import report as pages

    path = arguments.out or arguments.folder
    page = pages.report(load(arguments.folder), arguments.window)
    path = path if path.suffix.lower() in (".html", ".htm") and not path.is_dir() else path / REPORT
    write_atomic(path, [page.encode(errors="replace")])
    print(path)
