"""What users stored and wrote with 0.1.0 keeps working."""

import json
import re
import shlex
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from PIL import Image
from support import ROOT, assert_aggregates, assert_close

from naturerun.cli import main
from naturerun.fits import load_fit, load_selection
from naturerun.pipeline.batches import open_job, replay

HERE = Path(__file__).parent
RUN = {"input": str(HERE / "input.nc"), "grid": "isea4h:2", "select": {"time": 0}, "members": 2}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["hexagons.nc", "refined.nc"])
def test_an_output_is_plotted(name):
    assert main(["plot", str(HERE / name), "-o", "map.png", "--member", "1"]) == 0
    assert np.asarray(Image.open("map.png").convert("L")).std() > 10


@pytest.mark.parametrize("name", ["hexagons.nc", "refined.nc"])
def test_the_same_command_still_writes_every_variable_and_attribute(name):
    Path("input.nc").symlink_to(HERE / "input.nc")
    with netCDF4.Dataset(HERE / name) as old:
        assert main(shlex.split(old.command)[1:]) == 0
        with netCDF4.Dataset(name) as new:
            for key in set(old.ncattrs()) - {
                "history",
                "naturerun_version",
                "fitted_parameters",
                "max_aggregation_error",
            }:
                assert new.getncattr(key) == old.getncattr(key)
            fits = [json.loads(file.fitted_parameters) for file in (old, new)]
            assert all(set(before) <= set(now) for before, now in zip(*fits, strict=True))
            for key, before in old.variables.items():
                now = new[key]
                assert (now.dimensions, now.dtype) == (before.dimensions, before.dtype)
                lost = {
                    each for each in before.ncattrs() if str(getattr(now, each, None)) != str(getattr(before, each))
                }
                assert lost <= ({"coordinates"} if key in ("t", "t_mean", "t_sd") else {"_FillValue"})
                assert set(getattr(before, "coordinates", "").split()) <= set(getattr(now, "coordinates", "").split())
                if key not in ("t", "t_mean", "t_sd"):
                    assert_close(now[...].astype(float), before[...].astype(float), 1e-12)


@pytest.mark.parametrize("model", ["spde", "fgp", "frk"])
def test_a_fit_opens_whole_and_draws_members(model):
    fit = load_fit(HERE / f"fit_{model}.npz")
    with np.load(HERE / f"fit_{model}.npz") as stored:
        for key in set(stored) - {"format_version", "kind", "spherical"}:
            np.testing.assert_array_equal(getattr(fit if hasattr(fit, key) else fit.basis, key), stored[key])
    open_job(RUN | {"model": model}).to_files("out.nc", "test", lambda part: (fit, part.solutions(fit, range(2))))
    output = xr.load_dataset("out.nc")
    assert_aggregates(output, "t", xr.load_dataset(RUN["input"]).t[0])
    if model == "spde":
        # On hexagons, 0.1.0's model depended on the order of a triangle's vertices, by about 0.2 sd.
        old = xr.load_dataset(HERE / "hexagons.nc")
        for key in ("t_mean", "t_sd"):
            assert abs(output[key] - old[key]).max() < 0.25 * old.t_sd.median()


def test_a_constant_fit_and_a_selection_open_whole():
    assert load_fit(HERE / "fit_constant.npz") is None
    selection = load_selection(HERE / "selection.npz")
    with np.load(HERE / "selection.npz") as stored:
        assert selection.stopped_by == stored["stopped_by"]
        for key in ("centres", "bandwidths", "shape"):
            np.testing.assert_array_equal(getattr(selection.basis, key), stored[key])
        for key in ("size", "residuals", "elmse", "cutoff"):
            np.testing.assert_array_equal([getattr(step, key) for step in selection.history], stored[key])


def test_a_block_of_members_is_assembled_as_it_was():
    open_job(RUN).to_files("out.nc", "test", replay([HERE / "fit_spde.npz"], [HERE / "members.npz"]))
    for key in ("t", "t_mean", "t_sd"):
        assert (xr.load_dataset("out.nc")[key].values == xr.load_dataset(HERE / "hexagons.nc")[key].values).all()


def test_the_tutorial_runs_unchanged():
    Path("resources").symlink_to(ROOT / "resources")
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", (HERE / "tutorial.md").read_text(), re.DOTALL):
        if language == "python":
            exec(code, names)
        else:
            assert all(main(shlex.split(line)[1:]) == 0 for line in code.splitlines())
    assert_aggregates(xr.load_dataset("fine.nc"), "co2", names["coarse"])
    assert {path.name for path in Path().glob("*.png")} == {"fine.png", "validation.png"}
