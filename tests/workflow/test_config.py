import os
import re
import runpy
import signal
import subprocess
import sys
import time
import tomllib

import pytest
import xarray as xr
import yaml
from packaging.requirements import Requirement
from snakemake.utils import update_config
from support import ROOT, latlon

import naturerun

settings = runpy.run_path(str(ROOT / "workflow/settings.py"))


def problem_with(text):
    config = yaml.safe_load((ROOT / "config/paper.yaml").read_text())
    update_config(config, yaml.safe_load(text))
    return settings["config_problem"](config)


@pytest.mark.parametrize("name", ["paper", "small", "example"])
def test_shipped_configs_are_valid(name):
    assert problem_with((ROOT / f"config/{name}.yaml").read_text()) is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sedes: [1]", "sedes"),
        ("global: {selection: {cutoff: 1}}", "global.selection"),
        ("global: {members: 0}", "global.members"),
        ("synthetic: {factor: 3}", "divide"),
        ("runs: [{name: ../a, input: a.nc, grid: 'refine:2'}]", "runs.0.name"),
        ("runs: [{name: a, input: a.nc}]", "grid"),
    ],
)
def test_unknown_keys_and_bad_values_are_named(text, cause):
    assert cause in problem_with(text)


def test_utf16_is_converted_and_a_code_page_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "seeds: [1, 2]\r\nname: e\u0301te\u0301\r\n"
    (tmp_path / "wide.yaml").write_bytes(text.encode("utf-16"))
    copy = settings["as_utf8"]("wide.yaml")
    assert (copy.name, copy.read_bytes().decode()) == ("wide.yaml", text)
    assert problem_with(text) is None
    (tmp_path / "old.yaml").write_bytes("seeds: [1, 2]\r\nname: été".encode("cp1252"))
    with pytest.raises(SystemExit, match=r"Line 2 of old\.yaml is not UTF-8"):
        settings["as_utf8"]("old.yaml")


def test_a_users_windows_config_gives_the_same_members_in_pieces(project, snakemake):
    (project / "mes données").mkdir()
    data = xr.concat([latlon(), latlon() * 0 + 1, latlon().where(latlon().lat > 0)], "time")
    data.to_netcdf(project / "mes données/été $(x).nc")
    run = r"name: été 1|input: mes données\été $(x).nc|grid: isea4h:3"
    run += "|members: 5|members_per_job: 3|select: {time: [1, 3]}"
    text = "runs:\r\n  - " + run.replace("|", "\r\n    ") + "\r\n"
    (project / "mon essai.yaml").write_bytes(text.encode("utf-8-sig"))
    snakemake("mon essai.yaml")
    output = xr.load_dataset(project / "results/mon essai/runs/été 1.nc")
    expected = naturerun.downscale(data, "isea4h:3", members=5).isel(time=[1, 2])
    for name in ("t", "t_mean", "t_sd"):
        xr.testing.assert_equal(output[name], expected[name])


def test_a_bad_run_is_refused_before_any_job(project, snakemake):
    (project / "bad.yaml").write_text("runs: [{name: a, input: resources/pctm_co2.nc, grid: 'isea4h:3'}]")
    said = snakemake("bad.yaml", succeeds=False)
    assert "use isea4h:7" in said
    assert "Traceback" not in said


def test_the_conda_environment_and_the_lock_agree_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for name, lines in project["optional-dependencies"].items() if name != "bench" for line in lines]
    wanted = {line.lower() for line in project["dependencies"] + extras}
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert {*conda, *pip["pip"]} - wanted == {"python>=3.11", "dggrid>=8.4", "pip", "--editable ."}
    assert wanted <= {*conda, *pip["pip"]}
    pins = re.findall(
        r"([\w-]+)==([\w.]+)", (ROOT / "requirements.lock").read_text() + (ROOT / "workflow/setup.sh").read_text()
    )
    for requirement in map(Requirement, wanted):
        versions = [version for name, version in pins if name == requirement.name]
        assert versions
        assert all(version in requirement.specifier for version in versions)


def test_a_killed_run_keeps_others_out_until_it_dies_and_then_resumes(project, snakemake):
    latlon().to_netcdf(project / "field.nc")
    (project / "killed.yaml").write_text("runs: [{name: a, input: field.nc, grid: 'isea4h:3'}]")
    command = [sys.executable, "-m", "snakemake", "--cores", "1", "--configfile", "killed.yaml"]
    fit = project / "results/killed/runs/a/fit_0.npz"
    with subprocess.Popen(command, cwd=project, start_new_session=True, stderr=subprocess.DEVNULL) as first:
        try:
            while first.poll() is None and not (project / "results/killed/logs/runs/a/fit_0.log").exists():
                time.sleep(0.01)
            os.killpg(first.pid, signal.SIGSTOP)
            fit.write_bytes(b"half a file")
            assert "Another run is writing" in snakemake("killed.yaml", succeeds=False)
        finally:
            os.killpg(first.pid, signal.SIGKILL)
    snakemake("killed.yaml")
    output = xr.load_dataset(project / "results/killed/runs/a.nc")
    xr.testing.assert_equal(output.t, naturerun.downscale(latlon(), "isea4h:3").t)
