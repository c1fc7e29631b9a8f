import numpy as np
import pytest
import xarray as xr
from support import assert_close, globe, latlon

import naturerun
from naturerun.plots.maps import View
from naturerun.plots.output import plot_output
from naturerun.plots.style import save


def test_a_map_across_the_date_line_has_no_tear():
    cells = View.box(150, -150, -10, 10).cells(globe(1, 12).locate)
    assert (cells[:, : cells.shape[1] // 2] == 11).all()
    assert (cells[:, cells.shape[1] // 2 :] == 0).all()


@pytest.mark.parametrize(("grid", "region"), [("isea4h:3", None), ("refine:2", (170, -120, 0, 50))])
def test_the_panels_show_the_member_the_mean_and_the_sd(tmp_path, grid, region):
    output = naturerun.downscale(latlon().assign_attrs(units=r"$\bad{ K$"), grid, members=2)
    figure = plot_output(output, member=1, region=region)
    images = [axis.images[0] for axis in figure.axes if axis.images]
    for image, values in zip(images, (output.t[1], output.t_mean, output.t_sd), strict=True):
        assert np.isin(image.get_array().compressed()[::997], values).all()
    assert images[0].norm is images[1].norm
    save(figure, tmp_path / "map.png")  # the units stay text, or this would fail as mathematics
    assert (tmp_path / "map.png").stat().st_size > 10_000


def test_a_plane_is_drawn_as_it_is():
    output = naturerun.downscale(xr.DataArray(latlon().values, dims=("y", "x"), name="t"), "refine:2", sd=False)
    assert_close(plot_output(output).axes[0].collections[0].get_array(), output.t[0])


def test_what_cannot_be_drawn_is_refused():
    output = naturerun.downscale(latlon(np.arange(10.0), np.arange(10.0)), "refine:2")
    for dataset, options, cause in [
        (latlon().to_dataset(), {}, "not an output"),
        (output, {"member": 1}, "out of range"),
        (output, {"region": (100, 120, 0, 10)}, "holds no cell"),
    ]:
        with pytest.raises(naturerun.InputError, match=cause):
            plot_output(dataset, **options)
