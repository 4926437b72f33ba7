"""Zarr stores of versions 2 and 3, as xarray writes them."""

import warnings
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from .. import cf
from ..errors import need
from ..field import Field
from . import Choice
from .netcdf import RAW


def open_field(path: Path, choice: Choice, opened: ExitStack) -> Field:
    need("zarr", "zarr", "Zarr")
    # xarray warns of a store without consolidated metadata, which is only slower.
    with warnings.catch_warnings(action="ignore"):
        dataset = opened.enter_context(xr.open_dataset(path, engine="zarr", **RAW))
    variables = cf.data_variables(dataset)
    array = variables[cf.choose_variable(variables, choice.variable)]
    return cf.field_of(array, dataset.variables, choice.select, choice.reference)
