-- Standardized Precipitation Index: how unusual the precipitation of the last months is, against those of a baseline.
-- unit: 1
-- source: McKee et al. (1993)
-- note: It fits a gamma distribution by Thom's method, with zeros apart, and ends at ±8.21. xclim averages the months' rates where this adds their totals; standardized_precipitation_index does as xclim does.
spi(pr, months, first_year, last_year) :=
    standardize(month, rolling_sum(months, total(month, pr)), 'gamma', first_year, last_year);

-- Standardized Precipitation Evapotranspiration Index: how unusual the water balance of the last months is, against those of a baseline.
-- unit: 1
-- source: Vicente-Serrano et al. (2010)
-- note: It fits a log-logistic distribution by unbiased L-moments, as R's SPEI does. A balance beyond the end of that distribution, which R makes infinite, gets ±8.21. If pet is negative on average, as ERA5's pev is, its sign is turned.
spei(pr, pet, months, first_year, last_year) := (
    demand := magnitude(total(month, pet), 'mm');
    balance := magnitude(total(month, pr), 'mm') - demand * sign(normal(all, demand, first_year, last_year));
    standardize(month, rolling_sum(months, balance), 'loglogistic', first_year, last_year)
);

-- The mean, over a window of periods, of each period's rate of water.
_mean_rate(period, water, window) := rolling_avg(window, convert(total(period, water), 'mm/day'));

-- Standardized Precipitation Index of the mean rate in a window of months or days. The baseline is given in years.
-- unit: 1
-- source: McKee et al. (1993)
-- note: It fits a gamma distribution by Thom's method, which is xclim's method="APP" with floc=0. xclim's default is the exact maximum of the likelihood, which that approximates.
standardized_precipitation_index(period, pr, window = 1, cal_start = NULL, cal_end = NULL) :=
    standardize(period, _mean_rate(period, pr, window), 'gamma', cal_start, cal_end);

-- Standardized Precipitation Evapotranspiration Index of a water budget in a window of months or days. The baseline is given in years.
-- unit: 1
-- source: Vicente-Serrano et al. (2010)
-- note: It fits a log-logistic distribution by L-moments, as the index is published. xclim's default is a gamma distribution with three parameters, which gives other figures.
standardized_precipitation_evapotranspiration_index(period, wb, window = 1, cal_start = NULL, cal_end = NULL) :=
    standardize(period, _mean_rate(period, wb, window), 'loglogistic', cal_start, cal_end);

-- Precipitation divided by potential evapotranspiration. The lower it is, the drier the climate.
-- unit: 1
-- source: Zomer et al. (2022)
-- note: evspsblpot is positive where water evaporates, so for ERA5's pev write -pev.
aridity_index(period, pr, evspsblpot) := precip_accumulation(period, pr) / precip_accumulation(period, evspsblpot);

-- The earth's place in its orbit, in radians from New Year, some days after the start of the step.
_orbit(days) := 2 * pi() * (day_of_year() - 1 + days) / day_in(year, 'end');

-- The sun's declination in radians, by Spencer's series (1971).
_declination(orbit) :=
    0.006918 - 0.399912 * cos(orbit) + 0.070257 * sin(orbit) - 0.006758 * cos(2 * orbit) + 0.000907 * sin(2 * orbit)
    - 0.002697 * cos(3 * orbit) + 0.00148 * sin(3 * orbit);

-- The cosine of the sun's hour angle at sunset. It is 1 in the polar night, and -1 in the polar day.
_cosine_of_sunset(lat, declination) := least(greatest(-tan(radians(lat)) * tan(declination), -1), 1);

-- A day's sunlight at the top of the atmosphere, in MJ m-2. The solar constant is 1361 W m-2, and the sun's distance is by Spencer's series.
_top_radiation(lat, orbit) := (
    declination := _declination(orbit);
    cosine := _cosine_of_sunset(lat, declination);
    nearness := 1.00011 + 0.034221 * cos(orbit) + 0.00128 * sin(orbit)
        + 0.000719 * cos(2 * orbit) + 0.000077 * sin(2 * orbit);
    height := acos(cosine) * sind(lat) * sin(declination) + sqrt(1 - cosine ^ 2) * cosd(lat) * cos(declination);
    1361 * 0.0864 / pi() * nearness * height
);

-- Reference evapotranspiration, from the days' lowest and highest temperatures, or from their monthly means.
-- unit: mm/day
-- source: Hargreaves and Samani (1985)
-- note: The sunlight is by Spencer's series, as in xclim. FAO's simpler formulas give a few percent more or less.
hargreaves(tn, tx, lat = latitude()) := (
    low := magnitude(daily_min(tn, month), 'degC');
    high := magnitude(daily_max(tx, month), 'degC');
    warmth := greatest((low + high) / 2 + 17.8, 0) * sqrt(greatest(high - low, 0));
    with_unit(0.0023 * 0.408 * warmth * _top_radiation(lat, _orbit((step_days() - 1) / 2)), 'mm/day')
);

-- The mean length of a step's days, as a share of 12 hours, from the two days that Gauss's rule picks.
_daylight(lat) := (
    middle := (step_days() - 1) / 2;
    apart := step_days() / sqrt(12);
    early := acos(_cosine_of_sunset(lat, _declination(_orbit(middle - apart))));
    late := acos(_cosine_of_sunset(lat, _declination(_orbit(middle + apart))));
    (early + late) / pi()
);

-- Potential evapotranspiration of each month, from its mean temperature.
-- unit: mm/day
-- source: Thornthwaite (1948)
-- note: The heat index is of the whole record's monthly normals, as in xclim, so the record needs all twelve months. Here a month below 0 °C counts as 0 °C; xclim does that to each day, so its figures from daily data differ in cold climates.
thornthwaite(tg, lat = latitude()) := (
    warmth := greatest(magnitude(avg(month, tg), 'degC'), 0);
    heat := rolling_sum(12, (normal(month, warmth, NULL, NULL) / 5) ^ 1.514);
    exponent := 6.75e-7 * heat ^ 3 - 7.71e-5 * heat ^ 2 + 0.01792 * heat + 0.49239;
    rate := CASE WHEN warmth = 0 THEN 0 ELSE 16 / 30 * (10 * warmth / heat) ^ exponent * _daylight(lat) END;
    convert(total(month, with_unit(rate, 'mm/day')), 'mm/day')
);
