"""The docs' examples run, and their links and references are current."""

import os
import re
import shlex
import sys
from importlib import import_module

import case_reference
import pytest
from helpers import ROOT, execute
from run import BENCHMARKS

import femmbe
import femmbe.analysis
import femmbe.fractional
from femmbe.cli.arguments import parser

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") or blocks(p, "toml")], ids=lambda p: p.name
)
def test_a_pages_examples_run_in_order(page, tmp_path):
    """A TOML block starts with its file's name. Shell blocks run only in the tutorial."""
    for block in blocks(page, "toml"):
        path = tmp_path / block.partition("\n")[0].lstrip("# ")
        path.write_text(block)
        assert femmbe.read_case(path).time.end > 0
    for block in blocks(page, "sh") if page.name == "tutorial.md" else ():
        execute(["sh", "-ec", block], cwd=tmp_path)
    execute(
        [sys.executable, "-W", "error::UserWarning", "-c", "\n".join(blocks(page, "python"))],
        cwd=tmp_path,
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_commands_parse(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
    for line in re.findall(r"(?m)^(?:mpirun -n \d+ )?femmbe (.*)$", "".join(blocks(page, "sh"))):
        assert parser().parse_args(shlex.split(line, comments=True)).command


def test_each_benchmark_loads_and_is_described():
    text = (ROOT / "docs/performance.md").read_text()
    for name, module in BENCHMARKS.items():
        assert callable(getattr(import_module(module), name)) and f"`{name}`" in text


def test_the_case_reference_is_that_of_the_schema():
    assert case_reference.PAGE.read_text() == case_reference.reference()


def test_the_api_reference_names_every_public_object():
    text = (ROOT / "docs/api.md").read_text()
    for module in (femmbe, femmbe.analysis, femmbe.fractional):
        assert [
            name for name in module.__all__ if f"`{name}" not in text or not getattr(module, name)
        ] == []


def test_the_slurm_script_requeues_until_the_run_is_done(tmp_path):
    (script,) = (block for block in blocks(ROOT / "docs/clusters.md", "bash") if "#SBATCH" in block)
    (tmp_path / "job.sh").write_text(script.replace("--out film", "--out film --walltime 0.1"))
    (tmp_path / "case.toml").write_text((ROOT / "demos/benchmark.toml").read_text())
    for name, body in (("srun", '"$@"'), ("scontrol", "echo requeued")):
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_JOB_ID": "1"}
    assert "requeued" in execute(["bash", "job.sh"], cwd=tmp_path, env=environment).stdout
    (tmp_path / "job.sh").write_text(script)
    assert "requeued" not in execute(["bash", "job.sh"], cwd=tmp_path, env=environment).stdout
    assert femmbe.load(tmp_path / "film").summary["status"] == "finished"
