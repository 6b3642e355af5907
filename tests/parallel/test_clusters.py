"""Other stacks, launchers, shared disks and nodes without a compiler."""

import json
import os
import platform
import sys
import threading
import time

import pytest
from helpers import DISK, case_file, cli, execute, launcher, refusal, result, same_series, series
from sample_meshes import assert_same, shared

import femmbe
from femmbe import FemmbeError
from femmbe.native import cache, targets
from femmbe.output import claim
from femmbe.spaces.machine import _cgroup_limits


def python(code, **variables):
    return execute([sys.executable, "-c", code], check=False, env=os.environ | variables)


def test_the_doctor_tells_the_stack_and_can_fail():
    said = cli("doctor", ranks=2).stdout
    for words in ("dolfinx 0.", "MPI: ", "ranks: 2, on 1 host", "gamg", "vector width", "is right"):
        assert said.count(words) == 1
    code = "from femmbe.cli import main; from femmbe.fractional.kernel import Kernel as K; "
    code += "f = K.leading; K.leading = lambda *a: 1.1 * f(*a); exit(main.main(['doctor']))"
    done = python(code)
    assert done.returncode == 1 and "the answer is wrong" in done.stderr


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ("dolfinx.__version__ = '0.5.2'", 1, "0.5.2 is too old; 0.9 to 0.11 work. On Linux"),
        ("dolfinx.__version__ = '0.12.0.dev0'", 0, "warning: DOLFINx 0.12.0.dev0 is newer"),
        ("PETSc.ScalarType = numpy.complex128", 1, "has complex128 numbers"),
        ("PETSc.IntType = numpy.int64", 1, "has 64-bit indices"),
    ],
)
def test_other_stacks_are_told_at_the_start(change, status, words, tmp_path):
    code = f"import mpi4py.MPI, dolfinx, numpy; from petsc4py import PETSc; {change}; "
    done = python(
        code + f"from femmbe.cli import main; exit(main.main(['check', '{case_file(tmp_path)}']))"
    )
    assert done.returncode == status and words in done.stderr and "Traceback" not in done.stderr


def test_lone_copies_are_refused_before_anything_is_written(tmp_path):
    line = "run", case_file(tmp_path, time__end=1e-6), "--out", tmp_path / "out"
    copies = os.environ | {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2"}
    assert "srun the --mpi option" in refusal(*line, env=copies)
    assert not (tmp_path / "out").exists()
    cli(*line, env=copies | {"FEMMBE_TASK_FARM": "1"})
    cli(*line, "--force", env=os.environ | {"SLURM_NTASKS": "4"})
    terminal = copies | {"SLURM_PTY_PORT": "40000"}
    assert "srun the --mpi option" in refusal(*line, "--force", env=terminal)
    cli(*line, "--force", env=terminal | {"SLURM_PROCID": "0", "SLURM_TASK_PID": str(os.getpid())})


def test_only_the_memory_controllers_groups_limit_memory(tmp_path):
    (tmp_path / "cgroup").write_text("5:cpu,cpuacct:/other\n4:memory:/job/step\n0::/unit\n")
    for name, text in {
        "memory/other/memory.limit_in_bytes": "1",
        "other/memory.max": "2",
        "memory/unit/memory.limit_in_bytes": "3",
        "memory/job/memory.limit_in_bytes": "400",
        "unit/memory.max": "500",
        "memory.max": "max",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert sorted(_cgroup_limits(tmp_path / "cgroup", tmp_path)) == [400, 500]


@pytest.mark.parametrize("name", ["plain", "nfs:12:30"])
def test_a_frame_that_all_ranks_write_is_that_of_one_rank(tmp_path, name):
    path = case_file(tmp_path, domain=DISK, time={"end": 1e-3, "count": 2})
    shared("run", path, "--out", tmp_path / name)
    assert_same(
        tmp_path / name, result(tmp_path / "one", domain=DISK, time={"end": 1e-3, "count": 2})
    )


def test_a_full_disk_under_one_rank_leaves_no_shared_file(tmp_path):
    code = f"""
import pathlib, resource, signal
from mpi4py import MPI
from femmbe import FemmbeError
from femmbe.output.shared_file import write_shared
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (1500, 1500))
comm = MPI.COMM_WORLD
try:
    write_shared(comm, pathlib.Path("{tmp_path}/a"), {{1000 * comm.rank: bytes(1000)}})
except FemmbeError as error:
    print(error)
"""
    said = execute([*launcher(2), sys.executable, "-c", code]).stdout
    assert said.count("a: cannot write") == 2 and not [*tmp_path.iterdir()]


@pytest.mark.parametrize("first", ["", "import mpi4py.MPI, petsc4py.PETSc"])
def test_the_callers_handlers_and_options_stay(first, tmp_path):
    path = case_file(tmp_path, domain=DISK, solver={"petsc_options": "-pc_type lu"}, time__end=1e-6)
    code = f"""
import ctypes, signal, mpi4py.MPI, femmbe
def handlers():
    slots = [ctypes.create_string_buffer(512) for _ in range(32)]
    return [ctypes.CDLL(None).sigaction(n, None, slots[n]) or slots[n][:8] for n in range(1, 32)]
signal.signal(signal.SIGTERM, print)
{first}
before, case = handlers(), femmbe.read_case("{path}")
list(femmbe.simulate(case)), femmbe.run(case, "{tmp_path}/out")
from petsc4py import PETSc
assert handlers() == before and signal.getsignal(signal.SIGTERM) is print
assert PETSc.Options().getAll() == dict(mine="3"), PETSc.Options().getAll()
"""
    done = python(code, PETSC_OPTIONS="-mine 3")
    assert done.returncode == 0, done.stderr


def elsewhere(folder, **more):
    """The claim of a run on another host, whose lock we cannot see."""
    (folder / ".femmbe.claim").write_text(
        json.dumps({"host": "node7", "pid": 1, "job": "5"} | more)
    )


def test_a_run_on_another_host_keeps_the_folder_until_it_falls_silent(tmp_path, monkeypatch):
    monkeypatch.setattr(claim, "SILENCE", 1.0)
    elsewhere(tmp_path)
    (sign := threading.Timer(0.3, elsewhere, [tmp_path])).start()
    with (
        pytest.raises(FemmbeError, match="another run is using it, on node7"),
        claim.claimed(tmp_path),
    ):
        pass
    sign.join()
    with claim.claimed(tmp_path) as ours:
        elsewhere(tmp_path)
        with pytest.raises(FemmbeError, match="taken it over"):
            ours.confirm()
    assert "node7" in (tmp_path / ".femmbe.claim").read_text()


def test_a_living_run_keeps_its_claim_fresh(tmp_path, monkeypatch):
    monkeypatch.setattr(claim.fcntl, "flock", lambda *_: None)
    with claim.claimed(tmp_path):
        monkeypatch.setattr(claim.socket, "gethostname", lambda: "node7")
        with pytest.raises(FemmbeError, match="another run is using it"), claim.claimed(tmp_path):
            pass
    assert not (tmp_path / ".femmbe.claim").exists()


def test_a_requeued_job_does_not_wait_for_its_dead_self(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "5")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    monkeypatch.setattr(time, "sleep", pytest.fail)
    elsewhere(tmp_path, restarts=0)
    with claim.claimed(tmp_path) as ours:
        ours.confirm()


@pytest.fixture
def entry(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "roots", lambda: [tmp_path])
    return lambda: cache.entry(["a test"], lambda *_: None)


def test_the_cache_tells_compilers_flags_libraries_and_processors_apart(entry, monkeypatch):
    folders = [entry()[0], entry()[0]]
    for change in (
        lambda: monkeypatch.setenv("CC", "cc -w"),
        lambda: monkeypatch.setenv("FEMMBE_CFLAGS", "-O1"),
        lambda: monkeypatch.setattr(platform, "libc_ver", lambda: ("glibc", "1.0")),
        lambda: monkeypatch.setattr(targets, "processor", lambda: "flags: sse2"),
    ):
        change()
        folders.append(entry()[0])
    assert folders[0] == folders[1] and len(set(folders)) == 5


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the targets are x86's")
def test_a_node_without_a_compiler_takes_the_best_that_it_can_run(entry, monkeypatch):
    with cache.for_other_nodes():
        entry()
    monkeypatch.setenv("CC", "no-such-cc")
    level_3 = targets._LEVEL_3
    for features, target in (
        (f"{level_3} avx512f avx512bw avx512cd avx512dq avx512vl", "x86-64-v4"),
        (f"{level_3} avx512f", "x86-64-v3"),
        ("sse2 avx", "x86-64"),
    ):
        monkeypatch.setattr(targets, "processor", lambda features=features: f"flags : {features}")
        assert f"-march={target}" in entry()[1]


@pytest.mark.slow
def test_a_login_node_compiles_for_other_nodes_with_a_read_only_home(tmp_path):
    changes = {"domain": DISK | {"degree": 1}, "model__noise": 0.01, "time__end": 1e-3}
    path, home = case_file(tmp_path, **changes), {"FEMMBE_CACHE": str(tmp_path / "cache")}
    cli("check", path, "--compile", env=os.environ | home)
    code = "from femmbe.native import cache, targets; targets.processor = lambda: 'an old one'; "
    code += "w = cache._is_writable; "
    code += "cache._is_writable = lambda p, *a: p.name != 'cache' and w(p, *a); "
    code += (
        f"from femmbe.cli import main; main.main(['run', '{path}', '--out', '{tmp_path}/out']); "
    )
    done = python(code + "print(cache.roots()[-1])", CC="no-such-cc", SCRATCH=str(tmp_path), **home)
    assert done.stdout.strip() == str(tmp_path / f"femmbe-{os.getuid()}"), done.stderr
    same_series(femmbe.load(tmp_path / "out").series, series(**changes), 1e-9)
