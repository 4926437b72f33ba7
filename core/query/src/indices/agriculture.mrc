-- Degree days above the temperature at which plants start to grow.
-- unit: K day
-- source: xclim's growing_degree_days
growing_degree_days(period, tas, thresh = 4 degC) := _degree_days(period, daily_mean(tas) - thresh);

-- Growing degree days from ten days after the first warm day until the first frost of autumn.
-- unit: K day
-- source: Bootsma et al. (2005)
-- note: As in xclim, the day before the frost does not count. xclim's method 'qian' is not offered.
effective_growing_degree_days(period, tasmax, tasmin, thresh = 5 degC, after_date = '07-01') := (
    excess := magnitude((daily_max(tasmax) - thresh) + (daily_min(tasmin) - thresh), 'K') / 2;
    start := first_day(period, excess > 0) + 10;
    frost := first_day(period, _both(daily_min(tasmin) < 0 degC, day_in(period) >= _middle(period, after_date)));
    today := _on_days(day_in(period), excess);
    heat := sum(period, greatest(excess, 0)) FILTER (WHERE coalesce(today >= start AND today < frost - 1, 0));
    with_unit(CASE WHEN start < frost THEN heat END, 'K day'));

-- A day's heat for the growth of maize.
-- unit: 1
-- source: Bootsma et al. (1999)
corn_heat_units(tasmin, tasmax, thresh_tasmin = 4.44 degC, thresh_tasmax = 10 degC) := (
    by_night := greatest(magnitude(daily_min(tasmin) - thresh_tasmin, 'K'), 0);
    by_day := greatest(magnitude(daily_max(tasmax) - thresh_tasmax, 'K'), 0);
    with_unit((1.8 * by_night + 3.33 * by_day - 0.084 * by_day ^ 2) / 2, '1'));

-- Whether a day lies from one date to before another.
_is_between(start_date, end_date) := (
    start := day_in(year, start_date);
    stop := day_in(year, end_date);
    (day_in(year) >= start) + (day_in(year) < stop) + (stop <= start) = 2);

-- The hours from sunrise to sunset, with Spencer's series for the sun's declination.
_hours_of_sun(lat) := (
    angle := 2 * pi() * (day_of_year() - 1) / day_in(year, 'end');
    declination := 0.006918 - 0.399912 * cos(angle) + 0.070257 * sin(angle) - 0.006758 * cos(2 * angle)
        + 0.000907 * sin(2 * angle) - 0.002697 * cos(3 * angle) + 0.00148 * sin(3 * angle);
    24 / pi() * acos(least(greatest(-tand(lat) * tan(declination), -1), 1)));

-- Huglin's index of the heat that vines get in their season, with more weight where the days are long.
-- unit: 1
-- source: Huglin (1978); Hall and Jones (2010)
-- note: The weight is that of xclim's default method, 'jones', so a period that does not hold exactly one season has no figure. In the south, give the period 'year from jul' and the dates '10-01' and '04-01'.
huglin_index(period, tas, tasmax, thresh = 10 degC, start_date = '04-01', end_date = '10-01', lat = latitude()) := (
    excess := greatest(magnitude((daily_mean(tas) - thresh) + (daily_max(tasmax) - thresh), 'K') / 2, 0);
    is_season := _is_between(start_date, end_date);
    hours := sum(period, _on_days(_hours_of_sun(lat), excess)) FILTER (WHERE is_season);
    length := mod(day_in(year, end_date) - day_in(year, start_date) + day_in(year, 'end'), day_in(year, 'end'));
    is_one_season := abs(sum(period, _on_days(is_season / length, excess)) - 1) < 0.02;
    heat := sum(period, excess) FILTER (WHERE is_season);
    with_unit(CASE WHEN is_one_season THEN heat * (0.30834 + 0.00028311 * hours) END, '1'));

-- Degree days that ripen grapes: capped each day, and adjusted for the length of the day and its range of temperature.
-- unit: K day
-- source: Gladstones (1992); Hall and Jones (2010)
-- note: This is xclim's default method, 'gladstones'. In the south, give the period 'year from jul' and the dates '10-01' and '05-01'.
biologically_effective_degree_days(period, tasmin, tasmax, thresh_tasmin = 10 degC, low_dtr = 10 delta_degC,
        high_dtr = 13 delta_degC, max_daily_degree_days = 9 delta_degC, start_date = '04-01', end_date = '11-01',
        lat = latitude()) := (
    excess := magnitude((daily_min(tasmin) - thresh_tasmin) + (daily_max(tasmax) - thresh_tasmin), 'K') / 2;
    daylight := _hours_of_sun(lat) / _hours_of_sun(CASE WHEN lat >= 0 THEN 40 ELSE -40 END);
    spread := magnitude(_daily_range(tasmin, tasmax), 'K');
    usual := least(greatest(spread, magnitude(low_dtr, 'delta_degC')), magnitude(high_dtr, 'delta_degC'));
    most := magnitude(max_daily_degree_days, 'delta_degC');
    heat := least(greatest(excess, 0) * daylight + (spread - usual) / 4, most);
    with_unit(sum(period, heat) FILTER (WHERE _is_between(start_date, end_date)), 'K day'));

-- The month in which grapes ripen.
_ripening_month(lat) := CASE WHEN lat >= 0 THEN 9 ELSE 3 END;

-- Mean minimum temperature of the month in which grapes ripen: September in the north, and March in the south.
-- unit: degC
-- source: Tonietto and Carbonneau (2004)
cool_night_index(period, tasmin, lat = latitude()) :=
    convert(avg(period, daily_min(tasmin)) FILTER (WHERE month() = _ripening_month(lat)), 'degC');

-- Water left in the soil of a vineyard at the end of its six months of growth.
-- unit: mm
-- source: Tonietto and Carbonneau (2004)
-- note: A southern season belongs to the period in which it ends, so the record's first is empty. xclim gives that one from the three months that it has.
dryness_index(period, pr, evspsblpot, wo = 200 mm, lat = latitude()) := (
    rain := magnitude(total(month, pr), 'mm');
    demand := magnitude(total(month, evspsblpot), 'mm');
    months_left := _on_days(mod(_ripening_month(lat) - month() + 12, 12), rain);
    by_vines := CASE months_left WHEN 5 THEN 0.1 WHEN 4 THEN 0.3 ELSE 0.5 END;
    by_soil := (1 - by_vines) * least(rain / 5 / step_days(), 1);
    gain := rolling_sum(6, rain - demand * (by_vines + by_soil));
    with_unit(magnitude(wo, 'mm') + avg(period, gain) FILTER (WHERE months_left = 0), 'mm'));

-- Mean temperature of the warmest month in °C, times the degrees of latitude short of 60.
-- unit: 1
-- source: Jackson and Cherry (1988); Kenny and Shao (1992)
latitude_temperature_index(period, tas, lat = latitude()) :=
    with_unit(magnitude(max(period, avg(month, tas)), 'degC') * greatest(60 - abs(lat), 0), '1');

-- Winter chill of fruit trees by the Utah model, from hourly temperatures.
-- unit: 1
-- source: Richardson et al. (1974)
-- note: Daily data is refused. With positive_only => 1, a warm day takes no chill away.
chill_units(period, tas, positive_only = 0) := (
    t := avg(hour, tas);
    of_day := sum(day, CASE
        WHEN t > 17.9 degC THEN -1 WHEN t > 15.9 degC THEN -0.5 WHEN t > 12.4 degC THEN 0 WHEN t > 9.1 degC THEN 0.5
        WHEN t > 2.4 degC THEN 1 WHEN t > 1.4 degC THEN 0.5 WHEN t <= 1.4 degC THEN 0 END);
    with_unit(sum(period, CASE WHEN positive_only THEN greatest(of_day, 0) ELSE of_day END), '1'));

-- The precursor of chill after an hour at t kelvin.
_chill_precursor(before, t) := (
    balance := 139500 / 2.567e18 * exp((12888.8 - 4153.5) / t);
    balance - (balance - before) * exp(-2.567e18 * exp(-12888.8 / t)));

-- Winter chill of fruit trees by the dynamic model, from hourly temperatures.
-- unit: 1
-- source: Fishman et al. (1987); Luedeling et al. (2009)
-- note: Daily data is refused.
chill_portions(period, tas) := (
    t := magnitude(avg(hour, tas), 'K');
    share_fixed := 1 / (1 + exp(-1.6 * 277 * (t - 277) / t));
    kept := carry(period, NULL, (
        made := _chill_precursor(previous, t);
        coalesce(made - (made >= 1) * made * share_fixed, 0)));
    made := _chill_precursor(lag(kept), t);
    with_unit(sum(period, CASE WHEN kept > 0 AND made >= 1 THEN made - kept ELSE 0 * t END), '1'));

-- The number of a class, from 0, of the mean of the last periods' lowest temperatures.
_hardiness_zone(period, tasmin, window, unit, lowest, zones) := (
    zone_number := floor((magnitude(rolling_avg(window, tn_min(period, tasmin)), unit) - lowest) / 5);
    with_unit(CASE WHEN zone_number BETWEEN 0 AND zones - 1 THEN zone_number END, '1'));

-- Plant hardiness zone of the USDA, from 30 years' coldest nights: 0 is 1a, 1 is 1b, and 25 is 13b.
-- unit: 1
-- source: USDA (2012)
usda_hardiness_zones(period, tasmin, window = 30) := _hardiness_zone(period, tasmin, window, 'degF', -60, 26);

-- Australian plant hardiness zone, from 30 years' coldest nights: 0 is from -15 °C, and each is 5 °C wide.
-- unit: 1
-- source: Dawson (1991)
australian_hardiness_zones(period, tasmin, window = 30) := _hardiness_zone(period, tasmin, window, 'degC', -15, 7);
