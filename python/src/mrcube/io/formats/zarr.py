"""Zarr stores of versions 2 and 3, as xarray writes them."""

import warnings
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from ...errors import need
from .. import cf
from ..field import Field
from . import Choice
from .netcdf import RAW


def open_field(path: Path, choice: Choice, opened: ExitStack) -> Field:
    need("zarr", "zarr", "Zarr")
    # xarray warns of a store without consolidated metadata, which is only slower.
    with warnings.catch_warnings(action="ignore"):
        groups = xr.open_groups(path, engine="zarr", **RAW)
    datasets = {name: opened.enter_context(dataset) for name, dataset in groups.items()}
    array, dataset = cf.choose_among_groups(datasets, choice.variable)
    return cf.field_of(array, dataset.variables, choice.select, choice.reference)
