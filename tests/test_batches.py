"""A job in pieces, as the workflow runs it."""

import pytest
import xarray as xr
from support import ROOT, latlon

import naturerun
from naturerun.parallel import using_cores
from naturerun.pipeline import batches, limits


@pytest.mark.parametrize(("together", "blocks"), [(1, [range(3)]), (4, [range(2), range(2, 3)])])
def test_the_result_does_not_depend_on_how_it_is_split(tmp_path, together, blocks):
    field = latlon()
    first = xr.concat([field, field.where(field.lat > 0) + field.roll(lon=1) / 3, 0 * field], "time")
    data = xr.Dataset({"t": first, "u": first.roll(lon=1) - first})
    data.to_netcdf(tmp_path / "in.nc")
    settings = {"grid": "isea4h:3", "var": ["t", "u"], "members": 3, "conserve": "area"}
    run, saved = settings | {"input": tmp_path / "in.nc"}, []
    for slices in (range(start, min(start + together, 6)) for start in range(0, 6, together)):
        batches.save_fits(batches.open_job(run), slices, tmp_path)
        for members in blocks:
            saved.append(tmp_path / f"members_{len(saved)}.npz")
            batches.save_members(saved[-1], batches.open_job(run), slices=slices, members=members)
    batches.fit_path(tmp_path, 1).unlink()
    fits = [batches.fit_path(tmp_path, number) for number in range(6)]
    batches.open_job(run).to_files(tmp_path / "out.nc", "test", batches.replay(fits, saved, len(blocks)))
    output, expected = xr.load_dataset(tmp_path / "out.nc"), naturerun.downscale(data, **settings)
    for name in ("t", "u", "u_mean", "u_sd", "u_fit_persistence"):
        xr.testing.assert_equal(output[name].variable, expected[name].variable)


def test_small_slices_share_a_job_and_large_ones_do_not(tmp_path):
    latlon().to_netcdf(tmp_path / "in.nc")
    small, large = (batches.open_job({"input": tmp_path / "in.nc", "grid": f"isea4h:{level}"}) for level in (4, 8))
    assert batches.slices_per_job(small) > 100
    assert batches.slices_per_job(large) == 1


@pytest.mark.parametrize(("gigabytes", "cores"), [(16, 1), (24, 2), (500, 8)])
def test_a_large_job_takes_only_the_cores_that_memory_allows(monkeypatch, gigabytes, cores):
    monkeypatch.setattr(limits, "machine_memory", lambda: 1e9 * gigabytes)
    job = batches.open_job({"input": ROOT / "resources/pctm_co2.nc", "grid": "isea4h:10"}, runs_here=False)
    with using_cores(8):
        assert limits.affordable_cores("spde", job.plan, needed=job.peak_bytes()) == cores
