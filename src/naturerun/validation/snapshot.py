"""Average a real fine field, downscale it again, and compare the result with the original."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from naturerun.errors import InputError
from naturerun.fits import load_arrays, save_arrays
from naturerun.grids import Curvilinear, Polygons, Rectilinear, aggregate
from naturerun.io.field import Field
from naturerun.linalg import one_thread
from naturerun.pipeline.covariates import Covariate, check_covariate
from naturerun.pipeline.domain import Domain
from naturerun.pipeline.limits import check_job
from naturerun.pipeline.options import Options
from naturerun.pipeline.slices import Slice
from naturerun.pipeline.targets import nested_target
from naturerun.solvers.interface import Solution
from naturerun.validation import baselines, scores

log = logging.getLogger(__name__)

MIN_BLOCKS = 4  # along each axis, which a cubic spline needs


@dataclass(frozen=True)
class Prediction:
    """mean, sd: (rows, columns). members: (k, rows, columns). A baseline has no sd and is its one member."""

    mean: np.ndarray
    sd: np.ndarray | None
    members: np.ndarray
    parameters: dict[str, float] = field(default_factory=dict)  # not saved


@dataclass(frozen=True)
class Validation:
    """truth, areas: (rows, columns), south to north. Blocks with any missing value are missing throughout."""

    name: str
    units: str
    factor: int
    truth: np.ndarray
    areas: np.ndarray
    predictions: dict[str, Prediction]

    def save(self, path: str) -> None:
        arrays = {name: value for name, value in vars(self).items() if name != "predictions"}
        for method, prediction in self.predictions.items():
            arrays |= {
                f"{method}_{name}": value for name, value in vars(prediction).items() if isinstance(value, np.ndarray)
            }
        save_arrays(path, "validation", arrays | {"methods": list(self.predictions)})

    @classmethod
    def load(cls, path: str) -> "Validation":
        stored = load_arrays(path, "validation")
        predictions = {
            method: Prediction(stored[f"{method}_mean"], stored.get(f"{method}_sd"), stored[f"{method}_members"])
            for method in stored["methods"].tolist()
        }
        return cls(stored["name"], stored["units"], stored["factor"], stored["truth"], stored["areas"], predictions)

    def average(self, fields: np.ndarray) -> np.ndarray:
        """The area-weighted block means of (..., rows, columns) fields."""
        rows, columns = (size // self.factor for size in self.truth.shape)
        weighted, weights = (
            array.reshape(*array.shape[:-2], rows, self.factor, columns, self.factor).sum(axis=(-3, -1))
            for array in (fields * self.areas, self.areas)
        )
        return weighted / weights

    def scores(self) -> pd.DataFrame:
        """A row for each method. Cells count alike, whatever their area."""
        known = np.isfinite(self.truth)
        truth, rows = self.truth[known], []
        for method, prediction in self.predictions.items():
            mean, sd = prediction.mean[known], None if prediction.sd is None else prediction.sd[known]
            rows.append(
                {
                    "method": method,
                    "rmse": np.sqrt(scores.mspe(mean, truth)),
                    "crps": scores.crps(mean, sd, truth),
                    **{
                        f"coverage_{level}": np.nan if sd is None else scores.coverage(mean, sd, truth, level / 100)
                        for level in (50, 95)
                    },
                    "roughness": scores.roughness(np.where(known, prediction.members, np.nan), self.truth),
                    "aggregation_error": np.nanmax(abs(self.average(prediction.members - self.truth))),
                }
            )
        table = pd.DataFrame(rows)
        spline = table[table.method == "spline"].iloc[0]
        return table.assign(rmse_vs_spline=table.rmse / spline.rmse, crps_vs_spline=table.crps / spline.crps)


@one_thread()
def validate(
    source: Field, factor: int, models: Sequence[str], options: Options, covariates: Sequence[Field] = ()
) -> Validation:
    """Test the first selected slice. Rows and columns that fill no block are cut from the north and east."""
    grid, indices = source.geometry.grid, source.indices(next(source.positions()))
    if isinstance(grid, Polygons):
        raise InputError("validation averages rows and columns, but the input is unstructured")
    if not 2 <= factor <= min(grid.shape) // MIN_BLOCKS:
        raise InputError(
            f"the factor must be at least 2 and leave {MIN_BLOCKS} blocks each way of the {grid.shape} cells"
        )
    for model in models:
        check_job("the fine grid", model, grid.size, factor**2, 8 * grid.size * options.members * (len(models) + 3))
    for covariate in covariates:
        check_covariate(covariate, source)
    if source.count > 1:
        log.warning("validating the first of %d slices; --select picks another", source.count)
    fine, coarse = _crop(grid, factor, 1), _crop(grid, factor, factor)
    truth = source.read(indices).reshape(grid.shape)[: fine.shape[0], : fine.shape[1]]
    target = nested_target(coarse, fine)
    values = aggregate(target.input_cell[target.output_cells], fine.areas).matrix @ truth.ravel()
    if not np.isfinite(values).any() or np.nanmin(values) == np.nanmax(values):
        raise InputError(f"{source.name} has no usable data: its complete blocks are none, or all equal")

    blocks = values.reshape(coarse.shape)
    copied = baselines.copy_cells(blocks, factor)
    units = str(source.data.attrs.get("units", ""))
    result = Validation(source.name, units, factor, truth + 0 * copied, fine.areas.reshape(fine.shape), {})
    extra = {each.name: Covariate(each, coarse, target).values(indices) for each in covariates}
    for model in models:
        settings = replace(options, model=model)
        part = Slice(Domain(coarse, target, np.isfinite(values), settings), values, extra, settings)
        result.predictions[model] = _predict(part, fine.shape)
    for method, mean in [
        ("copy", copied),
        ("bilinear", baselines.bilinear(blocks, factor, coarse.cyclic)),
        ("spline", baselines.mean_preserving_spline(blocks, factor, coarse.cyclic, result.average)),
    ]:
        result.predictions[method] = Prediction(mean + 0 * copied, None, (mean + 0 * copied)[None])
    return result


def _crop(grid: Rectilinear | Curvilinear, factor: int, step: int) -> Rectilinear | Curvilinear:
    """Every `step`-th edge of the part of the grid that whole blocks fill."""
    rows, columns = (slice(0, size - size % factor + 1, step) for size in grid.shape)
    if isinstance(grid, Curvilinear):
        return Curvilinear(grid.nodes[rows, columns])
    return replace(grid, y_edges=grid.y_edges[rows], x_edges=grid.x_edges[columns], kept=None)


def _predict(part: Slice, shape: tuple[int, int]) -> Prediction:
    def lay_out(values: np.ndarray) -> np.ndarray:
        return part.domain.output(values).reshape(shape)

    fit = part.fit()
    first, *rest = (batch for _, batch in part.solutions(fit, range(part.options.members)))
    assert isinstance(first, Solution) and first.sd is not None
    members = [lay_out(member) for batch in (first.members, *rest) for member in np.asarray(batch)]
    return Prediction(lay_out(first.mean), lay_out(first.sd), np.array(members), fit.summary() if fit else {})
