"""A progress bar, for a terminal or for a notebook."""

import sys
from html import escape
from typing import Protocol

from tqdm import tqdm

from femmbe.base.launcher import launcher_has_terminal


class Bar(Protocol):
    def show(self, share: float, text: str) -> None: ...

    def close(self) -> None: ...


def open_bar() -> Bar | None:
    """None where the output goes to a log."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _NotebookBar()
    return _TerminalBar() if sys.stderr.isatty() or launcher_has_terminal() else None


class _TerminalBar:
    def __init__(self) -> None:
        layout = "{percentage:3.0f}%|{bar}| {desc}"
        self._bar = tqdm(total=1.0, bar_format=layout, ncols=80, nrows=20)

    def show(self, share: float, text: str) -> None:
        self._bar.n = share
        self._bar.set_description_str(text)

    def close(self) -> None:
        self._bar.close()


class _NotebookBar:
    """One output that is replaced in place. Unlike tqdm's, it needs no widgets, and is saved."""

    def __init__(self) -> None:
        display = sys.modules["IPython.display"].display
        self._handle = display({"text/plain": "starting"}, raw=True, display_id=True)

    def show(self, share: float, text: str) -> None:
        html = f'<progress value="{share:.3f}"></progress> {escape(text)}'
        self._handle.update({"text/html": html, "text/plain": text}, raw=True)

    def close(self) -> None:
        pass
