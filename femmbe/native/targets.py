"""The compiler, and the processors that it builds for."""

import os
import platform
import shlex
import shutil
import subprocess
from functools import cache

from femmbe.base.errors import FemmbeError

NATIVE = "native"
# For each architecture, its plain instructions, and the portable targets from the best down. Each
# is named by its features, since GCC knows levels such as x86-64-v3 only from version 11 on.
_PORTABLE = {
    "x86_64": (
        "x86-64",
        {
            "AVX-512": "avx2 fma avx512f avx512bw avx512cd avx512dq avx512vl",
            "AVX2": "avx2 fma",
            "SSE2": "",
        },
    ),
    "aarch64": ("armv8-a", {"ARMv8": ""}),
}


@cache
def processor() -> str:
    """What -march=native depends on. The nodes of a cluster share a cache, but not this."""
    try:
        with open("/proc/cpuinfo") as file:
            first = file.read(16384).split("\n\n")[0]
    except OSError:
        return platform.node()
    keys = ("vendor_id", "cpu", "model", "flags", "features", "isa")
    lines = [line for line in first.lower().splitlines() if line.startswith(keys)]
    return "\n".join(line for line in lines if "hz" not in line and "cores" not in line)


def user_flags() -> list[str]:
    return shlex.split(os.environ.get("FEMMBE_CFLAGS", ""))


def portable() -> dict[str, str]:
    """Each target's features. There is none if the user's flags choose the instructions."""
    if platform.machine() not in _PORTABLE or any(f.startswith("-m") for f in user_flags()):
        return {}
    return _PORTABLE[platform.machine()][1]


def runnable() -> list[str]:
    """The targets whose code this processor can run, the best first."""
    has = set(processor().split())
    return [NATIVE, *(name for name, needs in portable().items() if has >= {*needs.split()})]


def flags_for(target: str) -> list[str]:
    """$FEMMBE_CFLAGS come last, so they can name another processor."""
    if target == NATIVE:
        chosen = ["-march=native" if platform.machine() == "x86_64" else "-mcpu=native"]
    else:
        plain, features = _PORTABLE[platform.machine()]
        chosen = [f"-march={plain}", *(f"-m{name}" for name in features[target].split())]
    # For Intel's processors with AVX-512, compilers would fill only half a vector in a loop.
    wide = ["-mprefer-vector-width=512"] if platform.machine() == "x86_64" else []
    return ["-O3", "-g0", *wide, *chosen, *user_flags()]


def _command() -> list[str]:
    return shlex.split(os.environ.get("CC") or "cc")


def compiler_name() -> str | None:
    """With its options and its version; or None if there is none that works."""
    command = _command()
    found = shutil.which(command[0])
    return _version(found, *command[1:]) if found else None


@cache
def _version(*command: str) -> str | None:
    try:
        done = subprocess.run(
            [*command, "--version"], stdin=subprocess.DEVNULL, capture_output=True
        )
    except OSError:
        return None
    said = done.stdout.decode(errors="replace").partition("\n")[0]
    return None if done.returncode else f"{shlex.join(command)}: {said}"


def compiler() -> list[str]:
    if not compiler_name():
        raise FemmbeError(
            f"no C compiler '{_command()[0]}', and the cache lacks a kernel that this case needs: "
            "install one (apt install build-essential), set CC, or run "
            "'femmbe check CASE --compile' on a node that has one"
        )
    return _command()
