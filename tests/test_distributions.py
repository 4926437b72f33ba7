"""Scores, ranks, return levels, quantile mapping and recurrences, against scipy, lmoments3, xsdba and plain loops."""

import mrcube
import numpy as np
import pytest
import xarray as xr
import xsdba
from lmoments3 import distr
from scipy import stats

from .indices import records

BASELINE = slice("1981", "2010")
MOST_SCORE = 8.21


def field(values, times, units, **attrs):
    """Values of (time, 2, 2)."""
    array = xr.DataArray(values, {"time": times}, records.DIMS, attrs={"units": units} | attrs)
    return records.on_grid(array, [50.0, 51.0], [10.0, 11.0])


def calc(fields, formula, **options):
    return mrcube.calc(fields, f"{formula} AS value", **options)["value"].transpose(..., "lat", "lon")


def assert_close(found, expected, atol=1e-9):
    assert len(np.unique(np.asarray(expected)[np.isfinite(expected)])) > 1
    np.testing.assert_allclose(found, expected, rtol=0, atol=atol)


def by_cell(function, *arrays):
    """A function of each cell's series."""
    expected = np.full(arrays[0].shape, np.nan)
    for row, column in np.ndindex(*arrays[0].shape[1:]):
        expected[:, row, column] = function(*(array.values[:, row, column] for array in arrays))
    return expected


def by_month(score, array, baseline=BASELINE):
    """`score` takes the values of one cell in one month of the year, and those of them that the baseline has."""
    months, is_base = array.time.dt.month.values, array.time.isin(array.time.sel(time=baseline)).values

    def of_cell(values):
        scores = np.full(len(values), np.nan)
        for month in range(1, 13):
            is_known = (months == month) & np.isfinite(values)
            scores[is_known] = score(values[is_known], values[is_known & is_base])
        return scores

    return by_cell(of_cell, array)


def normal_score(probability):
    return stats.norm.ppf(probability).clip(-MOST_SCORE, MOST_SCORE)


def thom(positive):
    skew = np.log(positive.mean() / stats.gmean(positive))
    shape = (1 + np.sqrt(1 + 4 * skew / 3)) / (4 * skew)
    return stats.gamma(shape, scale=positive.mean() / shape)


def gamma_score(values, sample, fit=thom):
    zeros = np.mean(sample == 0)
    return normal_score(zeros + (1 - zeros) * fit(sample[sample > 0]).cdf(values))


def logistic_score(values, sample):
    """Beyond the distribution's one bound, lmoments3 has no probability."""
    fitted = distr.glo.lmom_fit(sample)
    with np.errstate(invalid="ignore"):
        probability = distr.glo.cdf(values, **fitted)
    return normal_score(np.where(np.isnan(probability), values > fitted["loc"], probability))


SCORES = {
    "gamma": gamma_score,
    "loglogistic": logistic_score,
    "normal": lambda values, sample: stats.zmap(values, sample, ddof=1),
}


@pytest.fixture(scope="module")
def months():
    """Forty years of rain. One cell is often dry, one has gaps, and one has its long tail on the dry side."""
    random = np.random.default_rng(27)
    times = xr.date_range("1976-01", "2015-12", freq="MS")
    values = random.gamma(1 + times.month.values[:, None, None] / 4, 20, (len(times), 2, 2))
    values[random.random(len(times)) < 0.3, 0, 1] = 0
    values[random.random(len(times)) < 0.04, 1, 0] = np.nan
    values[:, 1, 1] = 500 - values[:, 1, 1]
    return xr.Dataset({"pr": field(values, times, "mm", cell_methods="time: sum")})


@pytest.fixture(scope="module")
def berlin(data_folder):
    return records.load("berlin", data_folder)


@pytest.fixture(scope="module")
def decade(data_folder):
    return records.with_numpy_dates(records.load("decade", data_folder))


@pytest.fixture(scope="module")
def monthly_era5(data_folder):
    return data_folder / "years/era5land_monthly_sierra_leone_1990-2025.nc"


@pytest.mark.parametrize("distribution", SCORES)
def test_scores_with_zeros_and_gaps(months, distribution):
    found = calc(months, f"standardize(month, pr, '{distribution}', 1981, 2010)")
    assert_close(found, by_month(SCORES[distribution], months.pr), 1e-6)


def test_scores_without_years_are_of_the_whole_record(months):
    found = calc(months, "standardize(month, pr, 'gamma', NULL, NULL)")
    assert_close(found, by_month(gamma_score, months.pr, slice(None)), 1e-6)


def test_a_cell_with_too_few_years_has_no_scores(months):
    pr = months.pr.copy()
    pr.loc["1981":"1987", 50, 10] = np.nan
    found = calc(pr, "standardize(month, pr, 'gamma', 1981, 2010)")
    assert found[:, 0, 0].isnull().all() and found[:, 0, 1].notnull().all()


@pytest.mark.parametrize("distribution", SCORES)
def test_a_month_that_never_has_rain_has_no_scores(months, distribution):
    is_dry = months.time.dt.month == 1
    found = calc(months.where(~is_dry, 0), f"standardize(month, pr, '{distribution}', 1981, 2010)")[:, 0, 0]
    assert (found.isnull().values == is_dry.values).all()


@pytest.mark.parametrize("distribution", ["gamma", "loglogistic"])
def test_a_flood_beyond_all_experience_has_the_highest_score(months, distribution):
    pr = months.pr.copy()
    pr[-1] = 1e12
    assert (calc(pr, f"standardize(month, pr, '{distribution}', 1981, 2010)")[-1] == MOST_SCORE).all()


def test_spi_is_close_to_that_of_the_greatest_likelihood(berlin):
    def score(values, sample):
        return gamma_score(values, sample, lambda positive: stats.gamma(*stats.gamma.fit(positive, floc=0)))

    totals = berlin.pr.resample(time="MS").sum().rolling(time=3).sum()
    assert_close(calc(berlin, "spi(pr, 3, 1981, 2010)"), by_month(score, totals), 1e-3)


@pytest.mark.parametrize("sign", [1, -1], ids=["CF", "ECMWF"])
def test_spei_of_daily_weather_takes_evaporation_of_either_sign(berlin, sign):
    pet = (berlin.tas.clip(0) * 0.2e-3).assign_attrs(units="m/day", long_name="Potential evaporation")
    balance = (berlin.pr - 1000 * pet).resample(time="MS").sum().rolling(time=12).sum()
    found = calc(berlin.assign(pet=pet.copy(data=sign * pet)), "spei(pr, pet, 12, 1981, 2010)")
    assert_close(found, by_month(logistic_score, balance), 1e-6)


def test_spi_and_spei_of_era5_lands_monthly_means(monthly_era5):
    scores = mrcube.calc(
        monthly_era5,
        "pet := thornthwaite(t2m); spi(tp, 3, 1991, 2020) AS spi; spei(tp, pet, 3, 1991, 2020) AS spei; pet AS pet",
    )
    inland = {"latitude": slice(10, 12), "longitude": slice(20, 22)}
    tp = xr.load_dataset(monthly_era5).tp.isel(inland).rename(valid_time="time").astype(float)
    scores = scores.sel(latitude=tp.latitude, longitude=tp.longitude)
    days = tp.time.dt.days_in_month
    rain, balance = (
        (1000 * tp * days).rolling(time=3).sum(),
        ((1000 * tp - scores.pet.values) * days).rolling(time=3).sum(),
    )
    assert 2 < scores.pet.min() < scores.pet.max() < 9
    assert_close(scores.spi, by_month(gamma_score, rain, slice("1991", "2020")), 1e-6)
    assert_close(scores.spei, by_month(logistic_score, balance, slice("1991", "2020")), 1e-6)


@pytest.mark.parametrize("years", [2, 20, 500])
@pytest.mark.parametrize(("name", "distribution"), [("gev", distr.gev), ("gumbel", distr.gum)])
def test_return_levels(months, name, distribution, years):
    """A year with a gap has no maximum, and is left out. lmoments3 approximates the GEV's shape."""
    maxima = months.pr.resample(time="YS").max(skipna=False)
    expected = by_cell(
        lambda values: distribution.ppf(1 - 1 / years, **distribution.lmom_fit(values[np.isfinite(values)])), maxima
    )
    assert_close(calc(months, f"return_level(pr, {years}, '{name}')").squeeze(), expected[0], 1e-3)


def test_a_return_level_takes_yearly_values_for_the_maxima(months):
    xr.testing.assert_equal(
        calc(months, "return_level(max(year, pr), 20)"), calc(months, "return_level(pr, 20, 'gev')")
    )


def test_ranks_and_return_periods_with_ties_and_gaps(months):
    ranks = by_month(lambda values, _: stats.rankdata(-values, "min"), months.pr)
    counts = by_month(lambda values, _: len(values), months.pr)
    assert_close(calc(months, "rank(month, pr)"), ranks)
    assert_close(calc(months, "return_period(month, pr)"), (counts + 1) / ranks)


def test_ranks_among_all_steps(months):
    expected = stats.rankdata(-months.pr, "min", axis=0, nan_policy="omit")
    assert_close(calc(months, "rank(all, pr)"), expected)


def test_ranks_among_calendar_days(berlin):
    years = berlin.tas.values.reshape(-1, 365, 2, 2)
    assert_close(calc(berlin, "rank(day, tas)"), stats.rankdata(-years, "min", axis=0).reshape(-1, 2, 2))


def weather(seed, calendar, last_year, mean, spread, units="K"):
    times = xr.date_range("2001-01-01", f"{last_year}-12-30", calendar=calendar, use_cftime=True)
    noise = np.random.default_rng(seed).gamma(4, spread / 2, (len(times), 2, 2))
    return field(mean + times.month[:, None, None] + noise, times, units)


def mapped_by_xsdba(model, observed, kind):
    """Each month is trained by itself. Its samples are put on one made-up axis, since xsdba wants the same times."""

    def sample(array, month):
        values = array.sel(time=slice("2001", "2005"))
        values = values[values.time.dt.month == month]
        values = values.assign_coords(time=np.arange(len(values))).reindex(time=np.arange(5 * 31))
        return values.assign_coords(time=xr.date_range("2001", periods=5 * 31))

    expected = model.copy()
    for month in range(1, 13):
        mapping = xsdba.EmpiricalQuantileMapping.train(
            sample(observed, month), sample(model, month), nquantiles=50, kind=kind, group="time"
        )
        is_in = (model.time.dt.month == month).values
        expected[is_in] = mapping.adjust(model[is_in], interp="linear").transpose(*records.DIMS).values
    return expected


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_quantile_mapping_of_temperatures(calendar):
    model, observed = weather(1, calendar, 2008, 270, 3), weather(2, "standard", 2005, 272, 5)
    in_celsius = (observed - 273.15).assign_attrs(units="degC")
    found = calc({"tas": model, "obs": in_celsius}, "quantile_map(month, tas, obs, 2001, 2005)")
    assert found.units == "K"
    assert_close(found, mapped_by_xsdba(model, observed, "+"), 1e-4)


def test_quantile_mapping_of_rain():
    """Between two quantiles it is linear, as xsdba's mapping by differences is. Beyond the ends it goes by ratios."""
    model, observed = weather(1, "noleap", 2008, 0, 3, "mm/d"), weather(2, "standard", 2005, 1, 5, "mm/d")
    is_beyond = by_month(
        lambda values, sample: np.digitize(values, np.quantile(sample, [0.01, 0.99])) != 1, model, slice("2005")
    )
    expected = np.where(is_beyond, mapped_by_xsdba(model, observed, "*"), mapped_by_xsdba(model, observed, "+"))
    assert_close(calc({"pr": model, "obs": observed}, "quantile_map(month, pr, obs, 2001, 2005)"), expected, 1e-4)


def test_quantile_mapping_dries_a_models_drizzle():
    model, observed = weather(1, "noleap", 2005, 0, 3, "mm/d"), weather(2, "noleap", 2005, 0, 3, "mm/d")
    observed = observed.where(np.random.default_rng(3).random(observed.shape) < 0.4, 0)
    found = calc({"pr": model, "obs": observed}, "quantile_map(month, pr, obs, 2001, 2005)")
    assert found.min() == 0
    assert (found == 0).mean() == pytest.approx((observed == 0).mean(), abs=0.02)
    assert found.mean() == pytest.approx(observed.mean(), rel=0.02)


@pytest.mark.parametrize(("name", "q", "is_beyond"), [("above", 0.9, np.greater), ("below", 0.1, np.less)])
@pytest.mark.parametrize("window", [1, 5])
def test_the_bootstrap_replaces_each_year_by_each_other(name, q, is_beyond, window):
    """The baseline is the middle six of eight years. Its windows do not reach beyond it. Values tie."""
    times = xr.date_range("2000", periods=8 * 365, calendar="noleap", use_cftime=True)
    years = np.exp(np.random.default_rng(5).integers(0, 60, (8, 365, 2, 2)) / 30)

    def limits(baseline):
        days = np.pad(baseline.reshape(-1, 2, 2), [(window // 2,) * 2, (0, 0), (0, 0)], constant_values=np.nan)
        pools = np.lib.stride_tricks.sliding_window_view(days, window, axis=0).reshape(6, 365, 2, 2, window)
        pools = np.moveaxis(pools, 0, -1).reshape(365, 2, 2, -1)
        found = np.quantile(pools, q, axis=-1, method="median_unbiased")
        for day in (0, 1, -2, -1):
            found[day] = np.nanquantile(pools[day], q, axis=-1, method="median_unbiased")
        return found

    expected = is_beyond(years, limits(years[1:7])).astype(float)
    for own in range(1, 7):
        baselines = [[other if year == own else year for year in range(1, 7)] for other in range(1, 7) if other != own]
        expected[own] = np.mean([is_beyond(years[own], limits(years[picked])) for picked in baselines], axis=0)
    fields = {"x": field(years.reshape(-1, 2, 2), times, "1")}
    found = calc(fields, f"{name}_normal(day, x, {q}, 2001, 2006, {window})").values.reshape(years.shape)
    assert_close(found[:, 2:-2], expected[:, 2:-2])
    # In a window across New Year, the baseline's first or last year stands in with only the days that it has there.
    assert_close(found, expected, 1 / 5 + 1e-9)


@pytest.mark.parametrize(("name", "q", "is_beyond"), [("above", 0.9, np.greater), ("below", 0.1, np.less)])
def test_the_bootstrap_of_a_long_baseline_with_gaps(name, q, is_beyond):
    """Twenty of 22 years, so that all samples agree on most values. Two of the cells have gaps, and two have ties."""
    rng, days = np.random.default_rng(6), range(100, 130)
    years = rng.standard_normal((22, 365, 2, 2))
    years[..., 0] = np.exp(years[..., 0].round(1))
    years[..., 1, :][rng.random((22, 365, 2)) < 0.05] = np.nan
    pools = np.stack([years[:, day - 2 : day + 3] for day in days])

    def judged(own, picked):
        # numpy's own quantile of values with NaN takes minutes.
        ordered = np.sort(pools[:, picked].reshape(len(days), -1, 2, 2), axis=1)
        rank = ((~np.isnan(ordered)).sum(axis=1, keepdims=True) + 1 / 3) * q - 2 / 3
        below, above = (np.take_along_axis(ordered, rank.astype(int) + step, axis=1) for step in (0, 1))
        values = years[own, days]
        return np.where(np.isnan(values), np.nan, is_beyond(values, (below + rank % 1 * (above - below))[:, 0]))

    baseline = range(1, 21)
    expected = [
        np.mean([judged(own, [other if year == own else year for year in baseline]) for other in others], axis=0)
        for own in range(22)
        for others in [[other for other in baseline if other != own]]
    ]
    times = xr.date_range("2000", periods=22 * 365, calendar="noleap", use_cftime=True)
    found = calc({"x": field(years.reshape(-1, 2, 2), times, "1")}, f"{name}_normal(day, x, {q}, 2001, 2020, 5)")
    assert_close(found.values.reshape(years.shape)[:, days], np.array(expected))


@pytest.mark.parametrize("count", [*range(2, 20), 31, 32, 33, 127, 511, 512, 513])
def test_quantiles_of_any_number_of_steps(count):
    values = np.random.default_rng(count).standard_normal((count, 2, 2)).round(1)
    values[1::3, 0, 0] = np.nan
    fractions = np.linspace(0, 1, min(count, 21)).tolist()
    formula = "; ".join(f"quantile(all, x, {q}) AS q{number}" for number, q in enumerate(fractions))
    found = mrcube.calc({"x": field(values, xr.date_range("2000", periods=count), "1")}, formula, missing=1)
    assert_close(np.stack([one.values.reshape(2, 2) for one in found.values()]), np.nanquantile(values, fractions, 0))


def carried(array, starts, start, step):
    expected, previous = np.empty(array.shape), None
    for place, values in enumerate(array.values):
        expected[place] = previous = step(start if place == 0 or starts[place] else previous, values)
    return expected


@pytest.mark.parametrize(("period", "first_month"), [("year", 1), ("all", None)])
def test_a_bucket_stays_empty_after_a_gap_until_it_restarts(months, period, first_month):
    found = calc(months, f"carry({period}, 20 mm, least(greatest(previous + pr - 50 mm, 0 mm), 0.1 m))")
    starts = months.time.dt.month.values == first_month
    assert found.units == "mm"
    assert_close(found, carried(months.pr, starts, 20, lambda previous, pr: np.clip(previous + pr - 50, 0, 100)))


def test_a_recurrence_may_step_over_gaps(months):
    found = calc(months, "carry(all, 0, coalesce(0.75 * previous + sqrt(magnitude(pr, 'mm')), previous))")

    def step(previous, pr):
        return np.where(np.isnan(pr), previous, 0.75 * previous + np.sqrt(pr))

    assert_close(found, carried(months.pr, np.zeros(len(months.time)), 0, step))


def test_running_sums_restart_with_the_period(months):
    whole = months.sel(time=slice("1976-10", None))
    expected = carried(whole.pr, whole.time.dt.month.values == 10, 0, np.add)
    assert_close(calc(whole, "running_sum('year from oct', pr)"), expected)


@pytest.mark.parametrize(
    "formula",
    [
        "spi(pr, 3, 1981, 1990)",
        "spei(pr, thornthwaite(tas), 6, 1981, 1990)",
        "standardized_precipitation_index(month, pr)",
        "rank(month, total(month, pr))",
        "return_period(day, tas)",
        "quantile_map(month, avg(month, tasmin), avg(month, tasmax), 1981, 1990)",
        "above_normal(day, tas, 0.9, 1981, 1990, 5)",
        "running_sum(year, total(day, pr))",
        "carry(year, 0, greatest(previous + magnitude(pr, 'mm') - 1.5, 0))",
        "drought_code(tas, pr)",
        "antecedent_precipitation_index(pr)",
        "high_flow_frequency(month, pr)",
        "low_flow_frequency(month, pr)",
        "dry_spell_total_length(month, pr)",
        "maximum_consecutive_dry_days(month, pr, min_gap => 3)",
    ],
)
def test_a_range_changes_no_figure(decade, formula):
    whole = calc(decade, formula).sel(time=slice("1988-06", "1988-09"))
    assert len(np.unique(whole)) > 1
    xr.testing.assert_equal(calc(decade, formula, start="1988-06", end="1988-09"), whole)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("standardize(month, pr, 'weibull', 1981, 2010)", "'gamma', 'loglogistic' or 'normal'"),
        ("standardize(month, pr, 'gamma', 1941, 1970)", "1941 to 1970"),
        ("standardize(month, pr, 'gamma', 2010, 1981)", "year"),
        ("standardize(week, pr, 'gamma', 1981, 2010)", "month"),
        ("spi(pr, 0, 1981, 2010)", "spi"),
        ("spi(pr, 2.5, 1981, 2010)", "whole"),
        ("spi(pr, 3)", "first_year"),
        ("return_level(pr, 1)", "years"),
        ("return_level(pr, 20, 'pareto')", "'gev' or 'gumbel'"),
        ("return_level(max(decade, pr), 20)", "yearly maxima"),
        ("quantile_map(month, pr, total(year, pr), 1981, 2010)", "year"),
        ("above_normal(month, pr, 90, 1981, 2010)", "0 to 1"),
        ("previous + pr", "previous"),
        ("carry(year, 0, lag(previous) + pr)", "previous"),
        ("carry(year, 0, sum(year, previous + pr))", "previous"),
        ("wetdays(year, pr)", "monthly"),
    ],
)
def test_bad_arguments_are_refused(months, formula, cause):
    with pytest.raises(mrcube.Error, match=cause):
        calc(months, formula)


def test_a_return_level_needs_ten_years(months):
    with pytest.raises(mrcube.Error, match="10 years, but there are 9"):
        calc(months.sel(time=slice("1981", "1989")), "return_level(pr, 20)")
