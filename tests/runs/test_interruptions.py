"""Signals, kills, full disks and failures, on real processes."""

import os
import random
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
from helpers import DISK, case_file, cli, command, execute, refusal, same_series

import femmbe

ENDLESS = {"end": 1e6, "step": 0.01}


def start(*arguments, ranks=1, **options):
    return subprocess.Popen(
        command(*arguments, ranks=ranks),
        stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)


def family(pid):
    """The process and all below it, children last."""
    members = [pid]
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            members += [
                member for child in path.read_text().split() for member in family(int(child))
            ]
    return members


def rank_process(launcher, rank):
    return next(
        pid
        for pid in family(launcher.pid)
        if re.search(rf"PMIX?_RANK={rank}\0".encode(), Path(f"/proc/{pid}/environ").read_bytes())
    )


def kill(process):
    for pid in reversed(family(process.pid)):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    process.communicate()


@pytest.mark.parametrize(
    ("number", "ranks", "target", "domain"),
    [
        (signal.SIGTERM, 1, None, DISK),
        (signal.SIGINT, 1, None, DISK),
        (signal.SIGUSR1, 1, None, DISK),
        (signal.SIGTERM, 2, None, DISK),
        (signal.SIGUSR1, 2, None, DISK),
        (signal.SIGUSR1, 2, 1, DISK),
        (signal.SIGINT, 2, 0, DISK),
        (signal.SIGTERM, 2, 1, {"size": [5, 5]}),  # here rank 1 sleeps
    ],
    ids=str,
)
def test_a_signal_stops_the_run_at_a_checkpoint(tmp_path, number, ranks, target, domain):
    if (number, ranks, target) == (
        signal.SIGTERM,
        2,
        None,
    ) and "Open MPI" in MPI.Get_library_version():
        pytest.skip("its launcher kills the ranks soon after SIGTERM")
    out = tmp_path / "out"
    process = start(
        "run", case_file(tmp_path, domain=domain, time=ENDLESS), "--out", out, ranks=ranks
    )
    wait_for(
        lambda: (out / "summary.json").exists() and len(femmbe.load(out).series["time"]) > 5,
        process,
    )
    assert femmbe.load(out).frames[0].n_cells > 0
    os.kill(process.pid if target is None else rank_process(process, target), number)
    assert f"stopped by {number.name}" in process.communicate()[1]
    if ranks == 1:
        assert process.returncode == (0 if number == signal.SIGUSR1 else 128 + number)
    stopped = femmbe.load(out)
    assert (stopped.summary["status"], stopped.summary["time"]) == (
        "stopped",
        stopped.series["time"][-1],
    )
    summary = femmbe.resume(out, {"time.end": stopped.summary["time"] + 0.05}, progress=False)
    assert summary["steps"] == stopped.summary["steps"] + 5
    np.testing.assert_allclose(np.diff(femmbe.load(out).series["time"]), 0.01, rtol=1e-6)


def test_walltime_stops_an_endless_run(tmp_path):
    cli("run", case_file(tmp_path, time=ENDLESS), "--out", tmp_path / "out", "--walltime", "2s")
    assert femmbe.load(tmp_path / "out").summary["cause"] == "walltime"


def check_readable(folder):
    film = femmbe.load(folder)
    assert (np.diff(film.series["time"]) > 0).all()
    if (folder / "film.pvd").exists() and len(film.times):
        assert pyvista.get_reader(folder / "film.pvd").time_values == film.times.tolist()
        assert np.isfinite(film.frames[-1]["phi"]).all()
    return film


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
def test_kills_at_random_moments_lose_nothing(tmp_path, ranks):
    """Checkpoints and frames follow each other so closely that most kills land in a write."""
    changes = {
        "domain": DISK,
        "initial": {"noise": 0.01},
        "time": {"end": 1e3, "step": 0.01, "graded_end": 0.05},
    }
    path = case_file(tmp_path, **changes, output={"every": 0.03, "checkpoint_interval": 1e-3})
    out, moments = tmp_path / "out", random.Random(ranks)
    environment = os.environ | {"FEMMBE_CACHE": str(tmp_path / "cache")}
    for index in range(12):
        began = time.time()
        process = start(
            *(("resume", out) if index else ("run", path, "--out", out)),
            ranks=ranks,
            env=environment,
        )

        def fresh(pattern, began=began):
            with suppress(FileNotFoundError):
                return any(file.stat().st_mtime > began for file in tmp_path.glob(pattern))

        # The first ones die while a form or a kernel compiles.
        wait_for(
            lambda index=index: fresh("cache/*/draft-*/*.c" if index < 3 else "out/summary.json"),
            process,
        )
        time.sleep(moments.uniform(0, 0.08))
        kill(process)
        reached = check_readable(out).series["time"]
    end = f"time.end={round(reached[-1] + 0.5, 2)}"
    cli("resume", out, "--set", end, "output.checkpoint_interval=1h", ranks=ranks, env=environment)
    cli(
        "run",
        path,
        "--out",
        tmp_path / "whole",
        "--set",
        end,
        "output.checkpoint_interval=1h",
        ranks=ranks,
    )
    film, whole = check_readable(out), femmbe.load(tmp_path / "whole")
    same_series(film.series, whole.series, 1e-10)
    assert film.times.tolist() == whole.times.tolist()
    assert sorted(p.name for p in (out / "frames").iterdir()) == sorted(
        p.name for p in (whole.folder / "frames").iterdir()
    )


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(("limit", "place"), [(45_000, "series.csv"), (70_000, "checkpoints")])
def test_a_full_disk_keeps_the_last_good_state(tmp_path, ranks, limit, place):
    """A limit on the size of files, set once MPI has started, stands in for the full disk."""
    count = 400 if place == "series.csv" else 150
    changes = {"domain": DISK, "time": {"end": 4, "count": count}, "scheme": {"history": "full"}}
    path, out = case_file(tmp_path, **changes), tmp_path / "out"
    cli("run", path, "--out", tmp_path / "whole")
    code = (
        "import resource, sys; from mpi4py import MPI; from femmbe.cli.main import main; "
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit})); sys.exit(main())"
    )
    line = command("run", path, "--out", out, ranks=ranks)
    line[line.index("-m") : line.index("-m") + 2] = ["-c", code]
    done = execute(line, check=False)
    assert done.returncode == 1 and done.stderr.count("error:") == 1
    assert place in done.stderr and "cannot write: File too large" in done.stderr
    assert not list(out.rglob("*.partial"))
    femmbe.resume(out, progress=False)
    same_series(check_readable(out).series, femmbe.load(tmp_path / "whole").series, 1e-10)


def test_a_folder_that_cannot_be_written(tmp_path):
    path = case_file(tmp_path)
    assert "cannot write" in refusal("run", path, "--out", path / "out", ranks=2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {
                "scheme": {"method": "stabilised", "beta": 0},
                "initial": {"expression": "5*cos(2*x)"},
            },
            "no longer finite",
        ),
        ({"solver": {"petsc_options": "-ksp_max_it 1"}}, "multigrid solver failed"),
    ],
)
def test_a_failed_step_keeps_the_state_before_it(tmp_path, changes, words):
    path = case_file(tmp_path, domain=DISK, time={"end": 100, "step": 1}, **changes)
    message = refusal("run", path, "--out", tmp_path / "out", ranks=2)
    assert words in message and "try" in message
    film = femmbe.load(tmp_path / "out")
    assert film.summary["status"] == "failed" and np.isfinite(film.series["energy"]).all()
    assert film.summary["time"] == film.series["time"][-1]


def test_a_missing_compiler_is_named(tmp_path):
    environment = os.environ | {"FEMMBE_CACHE": str(tmp_path / "cache"), "CC": "no-such-cc"}
    assert "no C compiler" in refusal(
        "run", case_file(tmp_path), "--out", tmp_path / "out", env=environment
    )
    cli("resume", tmp_path / "out")
    assert femmbe.load(tmp_path / "out").summary["status"] == "finished"


@pytest.mark.parametrize("ranks", [1, 2])
def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(tmp_path, ranks):
    path = case_file(tmp_path)
    log = cli("run", path, "--out", tmp_path / "log", ranks=ranks).stderr
    assert "t = 1 of 1, step" in log and "left" in log and "\r" not in log and "%|" not in log
    code = "import pty, sys; pty.spawn(sys.argv[1:])"
    shown = execute(
        [sys.executable, "-c", code, *command("run", path, "--out", tmp_path / "bar", ranks=ranks)],
    )
    assert "100%|" in shown.stdout and "energy" in shown.stdout
