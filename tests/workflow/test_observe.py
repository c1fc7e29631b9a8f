import numpy as np
import xarray as xr
from observing.made import points, run_of


def test_a_run_is_observed(project, snakemake):
    """Its output is put in place by hand, since other tests make one."""
    (project / "results/flown/runs").mkdir(parents=True)
    run_of(np.arange(16).reshape(4, 4)).to_netcdf(project / "results/flown/runs/a.nc")
    for name, lat in [("orbit 1.csv", -0.5), ("orbit 2.csv", 0.5)]:
        points(lat).to_csv(project / name, index=False)
    (project / "flown.yaml").write_text(
        "runs: [{name: a, input: resources/pctm_co2.nc, grid: 'refine:2', observe: {soundings: orbit*, noise: 1e-1}}]"
    )
    snakemake("flown.yaml", "--allowed-rules", "all", "observe_run")
    observed = xr.load_dataset(project / "results/flown/observations/a.nc")
    assert observed.co2_true.values.tolist() == [[5, 9]]
    assert (observed.co2_noise_sd == 0.1).all()
