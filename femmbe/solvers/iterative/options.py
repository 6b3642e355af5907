"""Options for our own PETSc objects, which are in PETSc's database only while those read them."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

PREFIX = "femmbe_"


class Options:
    """`values` has the names in lower case, without their dash."""

    def __init__(self, text: str) -> None:
        self._text, own = text, PETSc.Options().create()
        own.insertString(text)
        self.values: dict[str, str | None] = {k.lower(): v for k, v in own.getAll().items()}
        self.unused = set(self.values)
        own.destroy()

    @contextmanager
    def given(self) -> Iterator[None]:
        """Objects with PREFIX see these options."""
        database = PETSc.Options()
        database.prefixPush(PREFIX)
        database.insertString(self._text)
        database.prefixPop()
        try:
            yield
        finally:
            self.unused -= {name for name in self.unused if _was_used(PREFIX + name)}
            for name in self.values:
                database.delValue(PREFIX + name)


def _was_used(name: str) -> bool:
    if hasattr(database := PETSc.Options(), "used"):
        return bool(database.used(name))
    used = ctypes.c_int(0)  # petsc4py 3.22 does not wrap this
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)
