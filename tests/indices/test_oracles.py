"""Each index on real weather: against its oracle, against itself on hours in other units, and with days missing."""

import re
import warnings
from collections import defaultdict

import mrcube
import numpy as np
import pytest
import xarray as xr
import xclim

from . import cases_heat, cases_water, records
from .case import FREQUENCIES

CASES = cases_heat.CASES + cases_water.CASES
MOST_IN_A_CALL = 60


def record_of(case, folder):
    record = records.load(case.record, folder)
    return record.assign(case.derive(record)) if case.derive else record


def results_of(cases, record, units=None):
    """From one call, in the given units."""
    units = units or [None] * len(cases)
    formulas = [
        f"convert({case.formula}, '{unit}')" if unit else case.formula for case, unit in zip(cases, units, strict=True)
    ]
    found = mrcube.calc(record, "; ".join(f"{formula} AS r{place}" for place, formula in enumerate(formulas)))
    return [result.transpose(..., "lat", "lon") for result in found.data_vars.values()]


def expected_of(case, record):
    options = xclim.set_options(cf_compliance="log", data_validation="log", run_length_ufunc=False)
    with warnings.catch_warnings(action="ignore"), options:
        return case.oracle(record)


def by_date(array):
    return array.assign_coords(time=array.time.dt.strftime("%Y-%m-%d")).transpose(*records.DIMS)


def in_batches(cases):
    """Gives a test the first case of each index, together with those that can share its call."""
    alike = defaultdict(list)
    for case in {case.name: case for case in reversed(cases)}.values():
        period = re.search(r"\(([^,]*)", case.formula)[1]
        alike[case.record, case.derive, case.is_of_days, period if period in FREQUENCIES else case.name].append(case)
    batches = [
        own[first : first + MOST_IN_A_CALL] for own in alike.values() for first in range(0, len(own), MOST_IN_A_CALL)
    ]
    return pytest.mark.parametrize("cases", batches, ids=[batch[0].name for batch in batches])


@pytest.mark.parametrize("case", CASES, ids=[case.name for case in CASES])
def test_an_index_agrees_with_its_oracle(case, data_folder):
    record = record_of(case, data_folder)
    (found,), expected = results_of([case], record, [case.unit]), expected_of(case, record)
    if isinstance(expected, xr.DataArray):
        found, expected = xr.align(by_date(found), by_date(expected), join="outer")
    figures = np.asarray(expected, float)
    assert len(np.unique(figures[np.isfinite(figures)])) > 1, "the oracle's result is constant or empty"
    np.testing.assert_allclose(found, figures, rtol=case.rtol, atol=case.atol)


@in_batches(CASES)
def test_indices_have_a_unit_and_are_the_same_from_hours_in_other_units(cases, data_folder):
    record, text = record_of(cases[0], data_folder), " ".join(case.formula for case in cases)
    record = records.with_numpy_dates(record[[name for name in record if re.search(rf"\b{name}\b", text)]])
    expected = results_of(cases, record)
    assert [case.name for case, result in zip(cases, expected, strict=True) if "units" not in result.attrs] == []
    other = {name: records.in_other_units(array) for name, array in record.items()}
    if cases[0].is_of_days:
        other = {name: records.in_hours(array) for name, array in other.items()}
    found = results_of(cases, xr.Dataset(other), [result.units for result in expected])
    for case, result, usual in zip(cases, found, expected, strict=True):
        np.testing.assert_allclose(result, usual, rtol=1e-6, atol=1e-6, err_msg=case.formula)


@in_batches([case for case in CASES if case.record == "cities"])
def test_a_missing_day_empties_a_figure_or_leaves_it_as_it_is(cases, data_folder):
    record = record_of(cases[0], data_folder)
    is_kept = ~record.time.isin(np.array(["1991-01-20", "1992-07-20"], "M8[ns]"))
    is_kept = is_kept & ((record.lat != record.lat[0]) | (record.lon != record.lon[0]))
    gappy = record.assign({name: array.where(is_kept) for name, array in record.items() if "time" in array.dims})
    for case, result, usual in zip(cases, results_of(cases, gappy), results_of(cases, record), strict=True):
        np.testing.assert_allclose(result, usual.where(result.notnull()), rtol=1e-9, err_msg=case.formula)
        assert result[:, 0, 0].isnull().all(), f"{case.formula} has a figure in a cell that has no weather"
