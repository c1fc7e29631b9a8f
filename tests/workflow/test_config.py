import re
import runpy
import tomllib

import pytest
import xarray as xr
import yaml
from packaging.requirements import Requirement
from snakemake.utils import update_config
from support import ROOT, latlon

import naturerun

config_problem = runpy.run_path(str(ROOT / "workflow/settings.py"))["config_problem"]


def problem_with(text):
    config = yaml.safe_load((ROOT / "config/paper.yaml").read_text())
    update_config(config, yaml.safe_load(text))
    return config_problem(config)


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
