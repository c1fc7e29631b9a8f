"""Bring the truth, the members and the baselines to the same cells: the larger of the truth's and the target's."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from naturerun.grids.aggregation import WHOLE, aggregate_by_area
from naturerun.grids.overlap import Overlapper
from naturerun.pipeline.job import Job
from naturerun.pipeline.targets import parse_tiling
from naturerun.validation import baselines
from naturerun.validation.averaged import Averaged
from naturerun.validation.results import Prediction, Tiles, Validation

log = logging.getLogger(__name__)

# Taken as flat, the truth's cells would leave steps in the larger cells' means, which every model would be blamed for.
# So a mean-preserving spline cuts them this many ways, unless that makes more than MOST_PIECES.
CUTS, MOST_PIECES = 3, 4_000_000
ALIKE = 2.0  # cells within this ratio of areas blur each other's detail


class Nested:
    """The target's cells are the truth's."""

    def __init__(self, source: Averaged) -> None:
        self.fine, self.factor, self.areas = source.fine, source.factor, source.areas

    def compare(self, source: Averaged, truth: np.ndarray, models: Mapping[str, Prediction]) -> Validation:
        """truth: (rows, columns). models: on the (n,) cells of the target's output."""
        blocks = baselines.block_means(truth, self.areas, self.factor)
        predictions = {name: self._on_truth(each) for name, each in models.items()}
        for name, mean in baselines.interpolations(blocks, self.areas, self.fine.cyclic).items():
            predictions[name] = Prediction(mean, mean[None])
        units = str(source.data.attrs.get("units", ""))
        return Validation(source.name, units, self.factor, truth=truth, areas=self.areas, predictions=predictions)

    def _on_truth(self, prediction: Prediction) -> Prediction:
        shape = self.fine.shape
        return replace(prediction, mean=prediction.mean.reshape(shape), members=prediction.members.reshape(-1, *shape))


class _Tiled(Nested):
    """The target is a tiling. Aggregation errors are by area, whatever the job's rule, and on the target's cells."""

    def __init__(self, source: Averaged, job: Job) -> None:
        super().__init__(source)
        self.options, self.coarse, target = job.options, source.coarse, job.target
        self.mesh = target.mesh.subset(target.output_cells)
        named = parse_tiling(job.options.grid)
        assert named is not None
        tiling, level = named
        grid = tiling.build(level, (source.coarse.points, 3 * np.sqrt(source.coarse.areas.max())))
        self.corners = grid.nodes[grid.rings[KDTree(grid.mesh.points).query(self.mesh.points)[1]]]
        self._with_blocks = Overlapper(source.coarse).overlaps(self.corners)

    def _missed(self, prediction: Prediction, truth: np.ndarray) -> Prediction:
        """Over the blocks that the prediction covers whole, with narrow ones in groups."""
        blocks, areas = baselines.block_means(truth, self.areas, self.factor).ravel(), self.coarse.areas
        covered = self._with_blocks.T @ np.isfinite(prediction.mean) > (1 - 1e-6) * areas
        if not (observed := covered & np.isfinite(blocks)).any():
            return replace(prediction, miss=np.nan)
        means = aggregate_by_area(self._with_blocks, areas, observed)
        misses = (means.matrix @ np.nan_to_num(prediction.members).T).T - means.values(blocks)
        return replace(prediction, miss=float(abs(misses).max()))


class OnTruth(_Tiled):
    """The target is the finer, and members are averaged onto the truth's cells."""

    def __init__(self, source: Averaged, job: Job) -> None:
        super().__init__(source, job)
        self._shared = Overlapper(self.fine).overlaps(self.corners).T.tocsr()

    def compare(self, source: Averaged, truth: np.ndarray, models: Mapping[str, Prediction]) -> Validation:
        result = super().compare(source, truth, {name: self._missed(each, truth) for name, each in models.items()})
        for name, prediction in result.predictions.items():
            truth = truth + 0 * prediction.mean
            if prediction.miss is None:
                misses = baselines.block_means(prediction.mean - result.truth, self.areas, self.factor)
                result.predictions[name] = replace(prediction, miss=np.nanmax(abs(misses)))
        return replace(result, truth=truth, grid=self.options.grid)

    def _on_truth(self, prediction: Prediction) -> Prediction:
        mean, members = (
            _average(self._shared, self.fine.areas, each) for each in (prediction.mean, prediction.members)
        )
        return super()._on_truth(replace(prediction, mean=mean, members=members))


class OnTarget(_Tiled):
    """The truth is the finer, and is averaged onto the target's cells, as the baselines are."""

    def __init__(self, source: Averaged, job: Job) -> None:
        super().__init__(source, job)
        pieces = self.fine.refine(int(np.clip(np.sqrt(MOST_PIECES / self.fine.size), 1, CUTS)))
        self._piece_areas = pieces.areas.reshape(pieces.shape)
        self._shared, self._own_areas = Overlapper(pieces).measure(self.corners)
        raster = KDTree(self.mesh.points).query(pieces.points)[1].reshape(pieces.shape)
        self._tiles = Tiles(self.mesh, raster)

    def compare(self, source: Averaged, truth: np.ndarray, models: Mapping[str, Prediction]) -> Validation:
        blocks, predictions = baselines.block_means(truth, self.areas, self.factor), dict(models)
        for name, pieces in baselines.interpolations(blocks, self._piece_areas, self.fine.cyclic).items():
            mean = _average(self._shared, self._own_areas, pieces.ravel())
            predictions[name] = Prediction(mean, mean[None])
        pieces = _within_range(baselines.spline(truth, self._piece_areas, self.fine.cyclic), truth)
        on_target = _average(self._shared, self._own_areas, pieces.ravel()).clip(*self.options.limits)
        return Validation(
            source.name,
            str(source.data.attrs.get("units", "")),
            self.factor,
            truth=on_target + 0 * sum(each.mean for each in predictions.values()),
            areas=self._own_areas,
            predictions={name: self._missed(each, truth) for name, each in predictions.items()},
            grid=self.options.grid,
            tiles=self._tiles,
        )


def comparison_for(source: Averaged, job: Job) -> Nested:
    if job.plan.nested:
        return Nested(source)
    ratio = source.factor**2 / job.plan.per_input_cell  # of a target cell's area to a cell's of the truth
    if 1 / ALIKE < ratio < ALIKE:
        log.warning(
            "a cell of %s has %.2g times the area of the truth's, so remapping blurs the detail of the %s: "
            "a finer or coarser grid is scored more fairly",
            job.options.grid,
            ratio,
            "truth" if ratio >= 1 else "members",
        )
    return OnTarget(source, job) if ratio >= 1 else OnTruth(source, job)


def _within_range(pieces: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Flatten the pieces of each cell until they lie in the field's range, so that a dry cell stays dry."""
    cuts = len(pieces) // len(cells)
    level = cells[:, None, :, None]
    rises = pieces.reshape(len(cells), cuts, -1, cuts) - level
    room = np.where(rises > 0, np.nanmax(cells) - level, level - np.nanmin(cells))
    share = np.divide(room, abs(rises), out=np.ones(rises.shape), where=abs(rises) > room)
    return (level + rises * share.min(axis=(1, 3), keepdims=True)).reshape(pieces.shape)


def _average(shared: sparse.csr_array, areas: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """(..., n) means of (..., m) fields by (n, m) overlaps. A cell with these areas that is not covered is NaN."""
    covered = shared.sum(axis=1)
    return (shared @ fields.T).T / np.where(covered >= WHOLE * areas, covered, np.nan)
