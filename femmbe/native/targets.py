"""The compiler, and the processors that it builds for."""

import os
import platform
import shlex
import shutil
import subprocess
from functools import cache

from femmbe.base.errors import FemmbeError

NATIVE = "native"
_LEVEL_3 = "cx16 lahf_lm popcnt sse4_1 sse4_2 ssse3 avx avx2 bmi1 bmi2 f16c fma abm movbe xsave"
# For each architecture, the portable targets from the best down, with the features that they need.
_PORTABLE = {
    "x86_64": {
        "x86-64-v4": f"{_LEVEL_3} avx512f avx512bw avx512cd avx512dq avx512vl",
        "x86-64-v3": _LEVEL_3,
        "x86-64": "",
    },
    "aarch64": {"armv8-a": ""},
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


def portable() -> list[str]:
    """None if the user's flags choose the instructions."""
    return (
        []
        if any(f.startswith("-m") for f in user_flags())
        else [*_PORTABLE.get(platform.machine(), ())]
    )


def runnable() -> list[str]:
    """The targets whose code this processor can run, the best first."""
    needs, features = _PORTABLE.get(platform.machine(), {}), set(processor().split())
    return [NATIVE, *(target for target in portable() if features >= {*needs[target].split()})]


def flags_for(target: str) -> list[str]:
    """$FEMMBE_CFLAGS come last, so they can name another processor."""
    option = "-mcpu" if target == NATIVE and platform.machine() != "x86_64" else "-march"
    return ["-O3", "-g0", f"{option}={target}", *user_flags()]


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
