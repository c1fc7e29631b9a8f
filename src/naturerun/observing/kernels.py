"""Each product's pressure weights h, averaging kernel a and prior, as one linear map of the true profile x.

All of them retrieve  prior column + sum_j h_j a_j (x_j - prior_j),  with mole fractions of dry air.
"""

from dataclasses import dataclass

import numpy as np

from naturerun.errors import InputError
from naturerun.observing.record import Record
from naturerun.observing.soundings import Kernel
from naturerun.observing.units import factor, to_hectopascals

GASES = ("co2", "ch4")
KERNELS = {"co2": ("xco2_averaging_kernel",), "ch4": ("xch4_averaging_kernel", "column_averaging_kernel")}


@dataclass(frozen=True)
class Prior:
    """pressure: (k, m) levels or (k, m + 1) edges, in hPa. weights, profile: (k, m). column: (k,) if it is stated."""

    pressure: np.ndarray
    weights: np.ndarray
    profile: np.ndarray
    column: np.ndarray | None = None


def read_kernel(record: Record, gas: str, usable: np.ndarray, units: str) -> Kernel | None:
    """For those of the `usable` soundings whose retrieval is whole, in the run's units."""
    if not (name := record.find(*KERNELS[gas])):
        return None
    rows = np.flatnonzero(usable)
    if name == "column_averaging_kernel":
        prior = _tropomi(record, rows, units)
    else:
        prior = _oco_or_cci(record, rows, gas=gas, units=units)
    kernel = record.values(name, rows, ndim=2)
    extra = prior.pressure.shape[1] - kernel.shape[1]
    if extra not in (0, 1) or not kernel.shape == prior.weights.shape == prior.profile.shape:
        raise InputError(f"{name} in {record.name} has other levels than the pressures, weights or prior")

    # GOSAT leaves out levels below the ground, and its other weights then sum to one.
    absent = np.isnan(prior.weights) | np.isnan(prior.pressure[:, extra:] + prior.pressure[:, : kernel.shape[1]])
    weights, profile, kernel = (np.where(absent, 0, values) for values in (prior.weights, prior.profile, kernel))
    column = (weights * profile).sum(axis=1)
    if prior.column is not None:
        column = np.where(np.isnan(prior.column), column, prior.column)
    offset = column - (weights * kernel * profile).sum(axis=1)
    whole = np.isfinite(offset) & (kernel > -99).all(axis=1) & (~absent.any(axis=1) | (weights.sum(axis=1) > 0.99))
    return Kernel(
        rows=rows[whole],
        pressure=np.nan_to_num(prior.pressure[whole]),
        weights=(weights * kernel)[whole],
        offset=offset[whole],
        prior=float(np.median(column[whole])) if whole.any() else np.nan,
    )


def _oco_or_cci(record: Record, rows: np.ndarray, *, gas: str, units: str) -> Prior:
    """OCO-2 lists levels from space down, and GHG-CCI from the ground up. A GHG-CCI kernel may be on layers."""

    def in_run_units(name: str, ndim: int) -> np.ndarray:
        scale = factor(record.units(name), to=units, what=f"{name} in {record.name}")
        return scale * record.amounts(name, rows, ndim)

    column = record.find(f"x{gas}_apriori")
    return Prior(
        pressure=_pressure(record, "pressure_levels", rows, ndim=2),
        weights=record.amounts(record.need("pressure_weight", "pressure_weights"), rows, ndim=2),
        profile=in_run_units(record.need(f"{gas}_profile_apriori"), 2),
        column=in_run_units(column, 1) if column else None,
    )


def _tropomi(record: Record, rows: np.ndarray, units: str) -> Prior:
    """Layers of equal thickness from space down. The prior and the dry air are both in mol m-2."""
    air, methane = (
        record.amounts(record.need(name), rows, ndim=2) for name in ("dry_air_subcolumns", "methane_profile_apriori")
    )
    air[air == 0] = np.nan
    surface, interval = (_pressure(record, name, rows, ndim=1) for name in ("surface_pressure", "pressure_interval"))
    return Prior(
        pressure=surface[:, None] - interval[:, None] * np.arange(air.shape[1], -1, -1),
        weights=air / air.sum(axis=1, keepdims=True),
        profile=methane / air * factor("mol/mol", to=units, what=f"the prior in {record.name}"),
    )


def _pressure(record: Record, name: str, rows: np.ndarray, *, ndim: int) -> np.ndarray:
    scale = to_hectopascals(record.units(record.need(name)), f"{name} in {record.name}")
    return scale * record.amounts(name, rows, ndim)
