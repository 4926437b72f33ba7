"""Oracles in plain loops, for what xclim lacks or defines in another way than climdex and dismo do."""

from itertools import groupby

import numpy as np
import xarray as xr

from .records import DIMS


def by_cell(function, *arrays):
    """`function` takes each array's series of one cell, and gives a series."""
    height, width = arrays[0].shape[1:]
    found = [function(*(array.values[:, y, x] for array in arrays)) for y, x in np.ndindex(height, width)]
    return np.transpose(found).reshape(-1, height, width)


def runs(condition):
    """The first index and the length of each run in which the condition holds."""
    start = 0
    for holds, steps in groupby(condition):
        length = len(list(steps))
        if holds:
            yield start, length
        start += length


def longest_run_ending(condition):
    years = condition.time.dt.year.values - condition.time.dt.year.values[0]

    def of_cell(days):
        longest = np.zeros(years[-1] + 1)
        for start, length in runs(days):
            year = years[start + length - 1]
            longest[year] = max(longest[year], length)
        return longest

    return by_cell(of_cell, condition)


def growing_season_length(tas, frequency, middle_month):
    def of_year(year):
        middle = np.argmax(year.time.dt.month.values == middle_month)

        def of_cell(days):
            starts = [start for start, length in runs(days[:middle] > 278.15) if length >= 6]
            stops = [middle + start for start, length in runs(days[middle:] < 278.15) if length >= 6]
            return np.array([[*stops, len(days)][0] - starts[0] if starts else 0])

        return by_cell(of_cell, year)[0] if year.time.size >= 365 else np.full(year.shape[1:], np.nan)

    return np.stack([of_year(year) for _, year in tas.resample(time=frequency)])


def percent_beyond(array, q, first_year, last_year):
    """For a year of the baseline, its own days are left out, and each other year's come twice in turn.

    There are no leap days.
    """
    years = array.values.reshape(-1, 365, *array.shape[1:])
    base = range(first_year - int(array.time.dt.year[0]), last_year - int(array.time.dt.year[0]) + 1)

    def windows_with_days_of(year):
        """(5, 365, lat, lon). Around New Year, they are in the windows of the baseline's years before and after."""
        before, after = (years[year, ends] for ends in (np.s_[-2:], np.s_[:2]))
        days = np.concatenate(
            [before + (0 if year + 1 in base else np.nan), years[year], after + (0 if year - 1 in base else np.nan)]
        )
        return np.stack([days[first : first + 365] for first in range(5)])

    def limits(chosen):
        pools = np.concatenate([windows_with_days_of(year) for year in chosen])
        found = np.quantile(pools, q, axis=0, method="median_unbiased")
        ends = [0, 1, -2, -1]
        found[ends] = np.nanquantile(pools[:, ends], q, axis=0, method="median_unbiased")
        return found

    def percent(year, limits):
        return 100 * np.mean(years[year] > limits if q > 0.5 else years[year] < limits, axis=0)

    def bootstrapped(year):
        others = [other for other in base if other != year]
        return np.mean([percent(year, limits([*others, twice])) for twice in others], axis=0)

    usual = limits(base)
    return np.stack([bootstrapped(year) if year in base else percent(year, usual) for year in range(len(years))])


def biovars(tas, tasmin, tasmax, pr):
    """The 19 variables of one cell's twelve months."""
    warmth, rain = (
        np.array([months[np.arange(first, first + 3) % 12].sum() for first in range(12)]) for months in (tas / 3, pr)
    )
    daily, annual = np.mean(tasmax - tasmin), tasmax.max() - tasmin.min()
    return np.array(
        [tas.mean(), daily, 100 * daily / annual, 100 * tas.std(ddof=1), tasmax.max(), tasmin.min(), annual]
        + [warmth[rain.argmax()], warmth[rain.argmin()], warmth.max(), warmth.min()]
        + [pr.sum(), pr.max(), pr.min(), 100 * np.std(pr + 1, ddof=1) / np.mean(pr + 1)]
        + [rain.max(), rain.min(), rain[warmth.argmax()], rain[warmth.argmin()]]
    )


def months_of(record):
    """Monthly means in °C and totals in mm, from days in K and kg m-2 s-1."""
    means = (record[["tas", "tasmin", "tasmax"]] - 273.15).resample(time="MS").mean()
    return xr.Dataset(dict(means) | {"pr": (86400 * record.pr).resample(time="MS").sum()}).transpose(*DIMS)
