-- Mean temperature.
-- unit: that of the input
-- source: xclim's tg_mean
tg_mean(period, tas) := avg(period, daily_mean(tas, month));

-- Lowest daily mean temperature.
-- unit: that of the input
-- source: xclim's tg_min
tg_min(period, tas) := min(period, daily_mean(tas));

-- Highest daily mean temperature.
-- unit: that of the input
-- source: xclim's tg_max
tg_max(period, tas) := max(period, daily_mean(tas));

-- Mean daily minimum temperature.
-- unit: that of the input
-- source: xclim's tn_mean
tn_mean(period, tasmin) := avg(period, daily_min(tasmin));

-- Lowest daily minimum temperature.
-- unit: that of the input
-- source: xclim's tn_min
tn_min(period, tasmin) := min(period, daily_min(tasmin));

-- Highest daily minimum temperature.
-- unit: that of the input
-- source: xclim's tn_max
tn_max(period, tasmin) := max(period, daily_min(tasmin));

-- Mean daily maximum temperature.
-- unit: that of the input
-- source: xclim's tx_mean
tx_mean(period, tasmax) := avg(period, daily_max(tasmax));

-- Lowest daily maximum temperature.
-- unit: that of the input
-- source: xclim's tx_min
tx_min(period, tasmax) := min(period, daily_max(tasmax));

-- Highest daily maximum temperature.
-- unit: that of the input
-- source: xclim's tx_max
tx_max(period, tasmax) := max(period, daily_max(tasmax));

-- Days whose mean temperature is above the threshold.
-- unit: days
-- source: xclim's tg_days_above
tg_days_above(period, tas, thresh = 10 degC) := sum(period, daily_mean(tas) > thresh);

-- Days whose mean temperature is below the threshold.
-- unit: days
-- source: xclim's tg_days_below
tg_days_below(period, tas, thresh = 10 degC) := sum(period, daily_mean(tas) < thresh);

-- Days whose minimum temperature is above the threshold.
-- unit: days
-- source: xclim's tn_days_above
tn_days_above(period, tasmin, thresh = 20 degC) := sum(period, daily_min(tasmin) > thresh);

-- Days whose minimum temperature is below the threshold.
-- unit: days
-- source: xclim's tn_days_below
tn_days_below(period, tasmin, thresh = -10 degC) := sum(period, daily_min(tasmin) < thresh);

-- Days whose maximum temperature is above the threshold.
-- unit: days
-- source: xclim's tx_days_above
-- note: A value that was stored for exactly the threshold never counts. In xclim that depends on its binary rounding.
tx_days_above(period, tasmax, thresh = 25 degC) := sum(period, daily_max(tasmax) > thresh);

-- Days whose maximum temperature is below the threshold.
-- unit: days
-- source: xclim's tx_days_below
tx_days_below(period, tasmax, thresh = 25 degC) := sum(period, daily_max(tasmax) < thresh);

-- Days with frost.
-- unit: days
-- source: ETCCDI's FD; Zhang et al. (2011)
frost_days(period, tasmin, thresh = 0 degC) := tn_days_below(period, tasmin, thresh);

-- Days with frost in a part of the year, such as 'apr to jun'.
-- unit: days
-- source: xclim's late_frost_days
late_frost_days(period, tasmin, thresh = 0 degC) := frost_days(period, tasmin, thresh);

-- Days on which it freezes all day.
-- unit: days
-- source: ETCCDI's ID; Zhang et al. (2011)
ice_days(period, tasmax, thresh = 0 degC) := tx_days_below(period, tasmax, thresh);

-- Hot days.
-- unit: days
-- source: ETCCDI's SU; Zhang et al. (2011)
hot_days(period, tasmax, thresh = 25 degC) := tx_days_above(period, tasmax, thresh);

-- Nights that stay warmer than the threshold.
-- unit: days
-- source: ETCCDI's TR; Zhang et al. (2011)
tropical_nights(period, tasmin, thresh = 20 degC) := tn_days_above(period, tasmin, thresh);

-- Whether the night and the day are both hot.
_is_hot_throughout(tasmin, tasmax, thresh_tasmin, thresh_tasmax) :=
    daily_min(tasmin) > thresh_tasmin AND daily_max(tasmax) > thresh_tasmax;

-- Days whose minimum and maximum temperatures are both above their thresholds.
-- unit: days
-- source: xclim's tx_tn_days_above
tx_tn_days_above(period, tasmin, tasmax, thresh_tasmin = 22 degC, thresh_tasmax = 30 degC) :=
    sum(period, _is_hot_throughout(tasmin, tasmax, thresh_tasmin, thresh_tasmax));

-- A condition on each of `days`. One with shorter steps, as from a percentile of hours, is refused.
_by_day(days, condition) := sum(day, days = days) FILTER (WHERE condition);

-- Days whose mean temperature is below its 10th percentile, which you give as tas_per.
-- unit: days
-- source: xclim's tg10p
-- note: Give normal_quantile(day, daily_mean(tas), 0.1, 1991, 2020, 5) as tas_per. There is no bootstrap.
tg10p(period, tas, tas_per) :=
    (days := daily_mean(tas); sum(period, _by_day(days, days < tas_per)));

-- Days whose mean temperature is above its 90th percentile, which you give as tas_per.
-- unit: days
-- source: xclim's tg90p
-- note: Give normal_quantile(day, daily_mean(tas), 0.9, 1991, 2020, 5) as tas_per. There is no bootstrap.
tg90p(period, tas, tas_per) :=
    (days := daily_mean(tas); sum(period, _by_day(days, days > tas_per)));

-- Days whose minimum temperature is below its 10th percentile, which you give as tasmin_per.
-- unit: days
-- source: xclim's tn10p
-- note: Give normal_quantile(day, daily_min(tasmin), 0.1, 1991, 2020, 5) as tasmin_per. For a percentage, with the bootstrap, use etccdi_tn10p.
tn10p(period, tasmin, tasmin_per) :=
    (days := daily_min(tasmin); sum(period, _by_day(days, days < tasmin_per)));

-- Days whose minimum temperature is above its 90th percentile, which you give as tasmin_per.
-- unit: days
-- source: xclim's tn90p
-- note: Give normal_quantile(day, daily_min(tasmin), 0.9, 1991, 2020, 5) as tasmin_per. For a percentage, with the bootstrap, use etccdi_tn90p.
tn90p(period, tasmin, tasmin_per) :=
    (days := daily_min(tasmin); sum(period, _by_day(days, days > tasmin_per)));

-- Days whose maximum temperature is below its 10th percentile, which you give as tasmax_per.
-- unit: days
-- source: xclim's tx10p
-- note: Give normal_quantile(day, daily_max(tasmax), 0.1, 1991, 2020, 5) as tasmax_per. For a percentage, with the bootstrap, use etccdi_tx10p.
tx10p(period, tasmax, tasmax_per) :=
    (days := daily_max(tasmax); sum(period, _by_day(days, days < tasmax_per)));

-- Days whose maximum temperature is above its 90th percentile, which you give as tasmax_per.
-- unit: days
-- source: xclim's tx90p
-- note: Give normal_quantile(day, daily_max(tasmax), 0.9, 1991, 2020, 5) as tasmax_per. For a percentage, with the bootstrap, use etccdi_tx90p.
tx90p(period, tasmax, tasmax_per) :=
    (days := daily_max(tasmax); sum(period, _by_day(days, days > tasmax_per)));

-- Days that are colder than tas_per and drier than pr_per.
-- unit: days
-- source: Beniston (2009)
-- note: The usual limits are each calendar day's 25th percentile of the mean temperature, and its 25th of the rain on wet days.
cold_and_dry_days(period, tas, pr, tas_per, pr_per) :=
    (days := daily_mean(tas); sum(period, _by_day(days, days < tas_per AND total(day, pr) < pr_per)));

-- Days that are colder than tas_per and wetter than pr_per.
-- unit: days
-- source: Beniston (2009)
-- note: The usual limits are each calendar day's 25th percentile of the mean temperature, and its 75th of the rain on wet days.
cold_and_wet_days(period, tas, pr, tas_per, pr_per) :=
    (days := daily_mean(tas); sum(period, _by_day(days, days < tas_per AND total(day, pr) > pr_per)));

-- Days that are warmer than tas_per and drier than pr_per.
-- unit: days
-- source: Beniston (2009)
-- note: The usual limits are each calendar day's 75th percentile of the mean temperature, and its 25th of the rain on wet days.
warm_and_dry_days(period, tas, pr, tas_per, pr_per) :=
    (days := daily_mean(tas); sum(period, _by_day(days, days > tas_per AND total(day, pr) < pr_per)));

-- Days that are warmer than tas_per and wetter than pr_per.
-- unit: days
-- source: Beniston (2009)
-- note: The usual limits are each calendar day's 75th percentile of the mean temperature, and its 75th of the rain on wet days.
warm_and_wet_days(period, tas, pr, tas_per, pr_per) :=
    (days := daily_mean(tas); sum(period, _by_day(days, days > tas_per AND total(day, pr) > pr_per)));

-- A day's range of temperature.
_daily_range(tasmin, tasmax) := daily_max(tasmax) - daily_min(tasmin);

-- Mean daily range of temperature.
-- unit: a difference, in the degrees of the input
-- source: ETCCDI's DTR; Zhang et al. (2011)
daily_temperature_range(period, tasmin, tasmax) := avg(period, _daily_range(tasmin, tasmax));

-- Widest daily range of temperature.
-- unit: a difference, in the degrees of the input
-- source: xclim's max_daily_temperature_range
max_daily_temperature_range(period, tasmin, tasmax) := max(period, _daily_range(tasmin, tasmax));

-- Mean change in the daily range of temperature from one day to the next.
-- unit: a difference, in the degrees of the input
-- source: xclim's daily_temperature_range_variability
daily_temperature_range_variability(period, tasmin, tasmax) :=
    (spread := _daily_range(tasmin, tasmax); avg(period, abs(spread - lag(spread))));

-- Highest temperature less the lowest.
-- unit: a difference, in the degrees of the input
-- source: xclim's extreme_temperature_range
extreme_temperature_range(period, tasmin, tasmax) := tx_max(period, tasmax) - tn_min(period, tasmin);

-- Standard deviation of the daily mean temperature within a month, averaged over the months.
-- unit: a difference, in the degrees of the input
-- source: Kotz et al. (2021)
day_to_day_temperature_variability(period, tas) := avg(period, stddev_pop(month, daily_mean(tas)));

-- The sum of a daily difference of temperatures, where that is positive.
_degree_days(period, excess) := convert(sum(period, greatest(excess, 0)), 'K day');

-- Degree days above the base, as a measure of the need for cooling.
-- unit: K day
-- source: xclim's cooling_degree_days
cooling_degree_days(period, tas, thresh = 18 degC) := _degree_days(period, daily_mean(tas) - thresh);

-- Degree days below the base, as a measure of the need for heating.
-- unit: K day
-- source: xclim's heating_degree_days
heating_degree_days(period, tas, thresh = 17 degC) := _degree_days(period, thresh - daily_mean(tas));

-- Degree days above freezing.
-- unit: K day
-- source: xclim's thawing_degree_days
thawing_degree_days(period, tas, thresh = 0 degC) := _degree_days(period, daily_mean(tas) - thresh);

-- Degree days below freezing.
-- unit: K day
-- source: xclim's freezing_degree_days
freezing_degree_days(period, tas, thresh = 0 degC) := _degree_days(period, thresh - daily_mean(tas));

-- Degree days from how far the day's mean and its two extremes lie beyond the base.
_degree_days_by_extremes(period, least_excess, mean_excess, most_excess) := (
    low := magnitude(least_excess, 'K');
    mean := magnitude(mean_excess, 'K');
    high := magnitude(most_excess, 'K');
    of_day := CASE WHEN low >= 0 THEN mean WHEN mean > 0 THEN high / 2 + low / 4 ELSE greatest(high, 0) / 4 END;
    with_unit(sum(period, of_day + 0 * (low + mean + high)), 'K day'));

-- Cooling degree days that allow for the days on which the temperature crosses the base.
-- unit: K day
-- source: Spinoni et al. (2018)
cooling_degree_days_approximation(period, tasmax, tasmin, tas, thresh = 18 degC) :=
    _degree_days_by_extremes(period, daily_min(tasmin) - thresh, daily_mean(tas) - thresh, daily_max(tasmax) - thresh);

-- Heating degree days that allow for the days on which the temperature crosses the base.
-- unit: K day
-- source: Spinoni et al. (2018)
heating_degree_days_approximation(period, tasmax, tasmin, tas, thresh = 17 degC) :=
    _degree_days_by_extremes(period, thresh - daily_max(tasmax), thresh - daily_mean(tas), thresh - daily_min(tasmin));
