"""Limits on memory other than the machine's own."""

import subprocess
import sys

import pytest
from support import ROOT

from naturerun.pipeline import machine


@pytest.mark.parametrize(
    ("entry", "files", "limit"),
    [
        ("0::/slurm/job/step", {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": "3000"}, 3000),
        ("0::/", {"memory.max": "2000", "other/memory.max": "1000"}, 2000),
        ("5:cpu:/a\n4:memory:/b", {"memory/a/memory.limit_in_bytes": "1", "memory/b/memory.limit_in_bytes": "5"}, 5),
        ("4:memory:/docker/unmounted", {"memory/memory.limit_in_bytes": "4000"}, 4000),
    ],
)
def test_the_jobs_own_control_group_counts(tmp_path, monkeypatch, entry, files, limit):
    for name, text in (files | {"entries": entry}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "PROCESS_GROUPS", tmp_path / "entries")
    monkeypatch.setattr(machine, "GROUP_ROOT", tmp_path)
    assert machine.machine_memory() == limit


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.parametrize("kilobytes", [500_000, 1_500_000])
def test_a_job_beyond_ulimit_is_refused_before_it_can_hang(tmp_path, kilobytes):
    job = ["-m", "naturerun", "downscale", ROOT / "resources/pctm_co2.nc", "-o", "out.nc", "--grid", "isea4h:8"]
    command = ["bash", "-c", f'ulimit -v {kilobytes} && exec "$@"', "bash", sys.executable, *job]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120, check=False)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert "raise `ulimit -v`" in line
