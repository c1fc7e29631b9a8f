import numpy as np
import pytest
from scipy import stats

from naturerun.io.field import Field
from naturerun.paper import synthetic, toy
from naturerun.paper.samples import sample


def test_eks_error_is_its_analytic_expectation():
    study = synthetic.SyntheticStudy(20, 2, [2, 0.5, 0.2], 2, 5, 0.2, 0.1, [2])
    draws = [study.simulate(seed) for seed in range(60)]
    results = [synthetic.score(data, study.predict("EK", data["coarse"], 0, None)) for data in draws]
    gaps = [result["mspe"] - result["expected_mspe"] for result in results]
    assert abs(np.mean(gaps)) < 3 * stats.sem(gaps) < 0.03
    assert np.isnan(draws[0]["coarse"]).sum() == 10


def test_the_toy_data_are_the_papers():
    study = toy.ToyStudy(100, 0.01, 0.1, 5, 200, 0.01, 0.9, 0.8, 15, 6)
    data = study.simulate(0)
    assert np.bincount(data["group"]).tolist() == [8600, 12 * 37, 956]
    assert np.var(data["noisy"] - data["truth"]) == pytest.approx(0.01 * np.var(data["truth"]), rel=0.05)


@pytest.mark.parametrize(("name", "low", "high"), [("hadisst", -2, 35), ("jacksboro_elevation", 200, 1100)])
def test_samples_hold_physical_values(name, low, high):
    field = Field(sample(name))
    assert low < np.nanmin(field.read({})) < np.nanmax(field.read({})) < high
