import numpy as np
import pytest
from scipy import integrate, stats
from support import ROOT, assert_close, outside

from naturerun.io.field import Field
from naturerun.io.opening import open_netcdf
from naturerun.pipeline.options import Options
from naturerun.validation import baselines, scores
from naturerun.validation.realism import missed_targets
from naturerun.validation.snapshot import validate


def test_crps_is_its_defining_integral():
    below = integrate.quad(lambda x: stats.norm.cdf(x, 1, 2) ** 2, -30, 2.5)[0]
    above = integrate.quad(lambda x: stats.norm.sf(x, 1, 2) ** 2, 2.5, 30)[0]
    assert_close(scores.crps(np.array([1.0]), np.array([2.0]), np.array([2.5])), below + above)
    assert scores.crps(np.array([1.0]), np.array([0.0]), np.array([2.5])) == 1.5


def test_a_calibrated_ensemble_scores_as_one():
    truth, *members = np.random.default_rng(0).standard_normal((5, 200, 200))
    assert scores.coverage(0 * truth, 1 + 0 * truth, truth, 0.5) == pytest.approx(0.5, abs=0.01)
    assert scores.roughness(2 * np.array(members), truth) == pytest.approx(4, rel=0.03)
    assert_close(scores.rank_histogram(np.reshape(members, (4, -1)), truth.ravel()), np.full(5, 0.2), 0.05)


def test_the_spline_keeps_means_and_recovers_a_smooth_wave():
    def average(fine):
        return fine.reshape(6, 4, 12, 4).mean(axis=(1, 3))

    truth = np.sin(np.arange(48) * np.pi / 24) + np.arange(24)[:, None] / 24
    spline = baselines.mean_preserving_spline(average(truth), 4, True, average)
    assert_close(average(spline), average(truth), 1e-12)
    assert_close(spline, truth, 1e-3)


def spde_misses(dataset, factor, name=None):
    table = validate(Field(dataset, name), factor, ["spde"], Options(members=8)).scores()
    return missed_targets(table.iloc[0])


@pytest.mark.parametrize("factor", [3, 4, 6])
def test_the_spde_meets_its_targets_on_the_co2_field(factor):
    assert spde_misses(open_netcdf(ROOT / "resources/pctm_co2.nc"), factor) == []


@pytest.mark.parametrize("name", ["v10", "d2m"])
def test_the_spde_meets_its_targets_on_a_reanalysis(name):
    assert spde_misses(open_netcdf(outside("truth/era5_1995-07-14T12.nc")), 4, name) == []
