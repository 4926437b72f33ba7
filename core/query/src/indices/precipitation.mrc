-- Precipitation that fell in the period.
-- unit: mm
-- source: xclim
precip_accumulation(period, pr) := convert(total(period, pr), 'mm');

-- Precipitation of the average day, wet or dry.
-- unit: mm
-- source: xclim
precip_average(period, pr) := convert(avg(period, total(day, pr)), 'mm');

-- Precipitation that fell on wet days.
-- unit: mm
-- source: xclim; ETCCDI's PRCPTOT
wet_precip_accumulation(period, pr, thresh = 1 mm/day) := (
    rain := total(day, pr);
    convert(sum(period, rain) FILTER (WHERE rain >= thresh), 'mm')
);

-- Precipitation of the average wet day.
-- unit: mm/day
-- source: xclim; ETCCDI's SDII
-- note: It is empty in a period with no wet day, where etccdi_sdii is 0.
daily_pr_intensity(period, pr, thresh = 1 mm/day) := (
    rain := total(day, pr);
    convert(avg(period, rain) FILTER (WHERE rain >= thresh), 'mm/day')
);

-- Precipitation of the wettest day.
-- unit: mm
-- source: xclim; ETCCDI's Rx1day
max_1day_precipitation_amount(period, pr) := convert(max(period, total(day, pr)), 'mm');

-- Most precipitation in a number of days in a row.
-- unit: mm
-- source: xclim
-- note: As in xclim 1.0, a window belongs to the period of its middle day.
max_n_day_precipitation_amount(period, pr, window) :=
    convert(max(period, lead(rolling_sum(window, total(day, pr)), floor((window - 1) / 2))), 'mm');

-- Highest rate of precipitation over a number of hours in a row.
-- unit: mm/h
-- source: xclim
-- note: It needs steps of an hour or less.
max_pr_intensity(period, pr, window = 1) := convert(max(period, rolling_avg(window, total(hour, pr))), 'mm/h');

-- Days with at least the threshold of precipitation.
-- unit: days
-- source: xclim; ETCCDI's Rnnmm
wetdays(period, pr, thresh = 1 mm/day) := sum(period, total(day, pr) >= thresh);

-- Share of the days that have at least the threshold of precipitation.
-- unit: 1
-- source: xclim
wetdays_prop(period, pr, thresh = 1 mm/day) := avg(period, total(day, pr) >= thresh);

-- Days with less precipitation than the threshold.
-- unit: days
-- source: xclim
dry_days(period, pr, thresh = 0.2 mm/day) := sum(period, total(day, pr) < thresh);

-- Longest run of dry days. Only min_gap other days in a row end it.
-- unit: days
-- source: xclim
-- note: A run ends with the period, as in xclim. In etccdi_cdd it goes on into the next year.
maximum_consecutive_dry_days(period, pr, thresh = 1 mm/day, min_gap = 1) :=
    longest_run(period, _bridged(period, total(day, pr) < thresh, min_gap));

-- Longest run of wet days. Only min_gap other days in a row end it.
-- unit: days
-- source: xclim
-- note: A run ends with the period, as in xclim. In etccdi_cwd it goes on into the next year.
maximum_consecutive_wet_days(period, pr, thresh = 1 mm/day, min_gap = 1) :=
    longest_run(period, _bridged(period, total(day, pr) >= thresh, min_gap));

-- Whether a day lies in a window of days that together have less precipitation than the threshold.
_in_dry_spell(period, pr, window, thresh) := (
    rain := total(day, pr);
    CASE WHEN rain IS NOT NULL THEN _in_window(period, rolling_sum(window, rain) < thresh, window) END
);

-- Whether a day lies in a window of days that together have at least the threshold of precipitation.
_in_wet_spell(period, pr, window, thresh) := (
    rain := total(day, pr);
    CASE WHEN rain IS NOT NULL THEN _in_window(period, rolling_sum(window, rain) >= thresh, window) END
);

-- Number of dry spells, which are made of windows of days whose total is below the threshold.
-- unit: spells
-- source: xclim
dry_spell_frequency(period, pr, window = 3, thresh = 1 mm) :=
    run_count(period, _in_dry_spell(period, pr, window, thresh), 1);

-- Length of the longest dry spell, which is made of windows of days whose total is below the threshold.
-- unit: days
-- source: xclim
dry_spell_max_length(period, pr, window = 3, thresh = 1 mm) :=
    longest_run(period, _in_dry_spell(period, pr, window, thresh));

-- Days in dry spells, which are made of windows of days whose total is below the threshold.
-- unit: days
-- source: xclim
dry_spell_total_length(period, pr, window = 3, thresh = 1 mm) := sum(period, _in_dry_spell(period, pr, window, thresh));

-- Number of wet spells, which are made of windows of days whose total reaches the threshold.
-- unit: spells
-- source: xclim
wet_spell_frequency(period, pr, window = 3, thresh = 1 mm) :=
    run_count(period, _in_wet_spell(period, pr, window, thresh), 1);

-- Length of the longest wet spell, which is made of windows of days whose total reaches the threshold.
-- unit: days
-- source: xclim
wet_spell_max_length(period, pr, window = 3, thresh = 1 mm) :=
    longest_run(period, _in_wet_spell(period, pr, window, thresh));

-- Days in wet spells, which are made of windows of days whose total reaches the threshold.
-- unit: days
-- source: xclim
wet_spell_total_length(period, pr, window = 3, thresh = 1 mm) := sum(period, _in_wet_spell(period, pr, window, thresh));

-- Whether a day's precipitation is above both a percentile and a threshold. As a rate, it meets a map that has no steps.
_is_very_wet(pr, pr_per, thresh) := total(day, pr) > thresh AND convert(total(day, pr), 'mm/day') > pr_per;

-- Wet days with more precipitation than a percentile.
-- unit: days
-- source: xclim
-- note: pr_per is a map, or a formula such as normal_quantile(all, total(day, pr), 0.95, 1991, 2020).
days_over_precip_thresh(period, pr, pr_per, thresh = 1 mm/day) := sum(period, _is_very_wet(pr, pr_per, thresh));

-- Wet days with more precipitation than the percentile of their calendar day.
-- unit: days
-- source: xclim
-- note: pr_per is a climatology, or a formula such as normal_quantile(day, total(day, pr), 0.95, 1991, 2020, 5).
days_over_precip_doy_thresh(period, pr, pr_per, thresh = 1 mm/day) :=
    days_over_precip_thresh(period, pr, pr_per, thresh);

-- Share of the wet days' precipitation that fell on days above a percentile.
-- unit: 1
-- source: xclim
-- note: pr_per is a map, or a formula such as normal_quantile(all, total(day, pr), 0.95, 1991, 2020).
fraction_over_precip_thresh(period, pr, pr_per, thresh = 1 mm/day) := (
    rain := total(day, pr);
    sum(period, rain) FILTER (WHERE _is_very_wet(pr, pr_per, thresh)) / sum(period, rain) FILTER (WHERE rain > thresh)
);

-- Share of the wet days' precipitation that fell on days above the percentile of their calendar day.
-- unit: 1
-- source: xclim
-- note: pr_per is a climatology, or a formula such as normal_quantile(day, total(day, pr), 0.95, 1991, 2020, 5).
fraction_over_precip_doy_thresh(period, pr, pr_per, thresh = 1 mm/day) :=
    fraction_over_precip_thresh(period, pr, pr_per, thresh);

-- Share of the wet days' precipitation that was convective.
-- unit: 1
-- source: xclim
rprctot(period, pr, prc, thresh = 1 mm/day) :=
    convert(sum(period, total(day, prc)) FILTER (WHERE total(day, pr) >= thresh), 'mm')
    / wet_precip_accumulation(period, pr, thresh);

-- How unevenly precipitation is spread over the months. In a year it goes from 8.3, if all are alike, to 100.
-- unit: %
-- source: Oliver (1980)
precipitation_concentration_index(period, pr) := (
    rain := magnitude(total(month, pr), 'mm');
    with_unit(100 * sum(period, rain ^ 2) / sum(period, rain) ^ 2, '%')
);

-- Precipitation of the last days, each weighed by p_exp to the power of its age in days.
-- unit: mm
-- source: Schröter et al. (2015)
antecedent_precipitation_index(pr, window = 7, p_exp = 0.935) := (
    rain := magnitude(total(day, pr), 'mm');
    ever := carry(all, 0, p_exp * previous + coalesce(rain, 0));
    older := p_exp ^ window * coalesce(lag(ever, window), 0);
    with_unit((rolling_max(window, abs(rain)) > 0) * (ever - older), 'mm')
);

-- Each day's precipitation if its mean temperature is above the threshold, and otherwise 0.
-- unit: mm
-- source: xclim
rain_approximation(pr, tas, thresh = 0 degC) := convert(total(day, pr), 'mm') * (daily_mean(tas) > thresh);

-- Precipitation on days whose mean temperature is above the threshold.
-- unit: mm
-- source: xclim
liquid_precip_accumulation(period, pr, tas, thresh = 0 degC) := sum(period, rain_approximation(pr, tas, thresh));

-- Rain of the average day, where precipitation is rain if the day's mean temperature is above the threshold.
-- unit: mm
-- source: xclim
liquid_precip_average(period, pr, tas, thresh = 0 degC) := avg(period, rain_approximation(pr, tas, thresh));

-- Share of the precipitation that fell on days whose mean temperature is above the threshold.
-- unit: 1
-- source: xclim
liquid_precip_ratio(period, pr, tas, thresh = 0 degC) :=
    liquid_precip_accumulation(period, pr, tas, thresh) / precip_accumulation(period, pr);

-- Days that are both wet and freezing.
-- unit: days
-- source: xclim
high_precip_low_temp(period, pr, tas, pr_thresh = 0.4 mm/day, tas_thresh = -0.2 degC) :=
    sum(period, total(day, pr) >= pr_thresh AND daily_mean(tas) < tas_thresh);

-- Wet days above freezing that follow a window of days at or below freezing.
-- unit: days
-- source: xclim
rain_on_frozen_ground_days(period, pr, tas, thresh = 1 mm/day, window = 7) := (
    thaws := daily_mean(tas) > 0 degC;
    sum(period, total(day, pr) > thresh AND thaws AND lag(rolling_max(window, thaws)) = 0)
);

-- Whether a condition holds on this day and the next days - 1, and those are all in this period.
_holds_from(period, condition, days) :=
    lead(CASE WHEN day_in(period) < days THEN 0 ELSE rolling_min(days, condition) END, days - 1);

-- The number of days in the period. It is empty if too many of a daily input's are missing.
_length(period, days) := max(period, CASE WHEN days IS NOT NULL THEN day_in(period, 'end') END);

-- Whether a day is the last of a wet window between two dates, and no dry spell starts soon after.
_starts_rains(period, pr, wet, wet_days, safe_days, dry, dry_days, date_min, date_max) := (
    rain := total(day, pr);
    rolling_sum(wet_days, rain) >= wet
    AND day_in(period) BETWEEN day_in(period, date_min) + wet_days - 1 AND day_in(period, date_max)
    AND _holds_from(period, NOT _holds_from(period, rain <= dry, dry_days), wet_days + safe_days)
);

-- Whether a day is the first of a dry spell that starts after the onset of the rains, and between two dates.
_ends_rains(period, pr, onset, thresh, window, date_min, date_max) := (
    rain := total(day, pr);
    dry := rain <= thresh AND _on_days(day_in(period), rain) > onset;
    _holds_from(period, dry, window) AND NOT coalesce(lag(dry), 0)
    AND day_in(period) BETWEEN day_in(period, date_min) AND day_in(period, date_max)
);

-- Onset of the rains: the last day of the first wet window that no dry spell follows soon.
-- unit: day of the year
-- source: Sivakumar's method, as in xclim's rain_season
-- note: No dry spell may start within window_wet_start + window_not_dry_start days. The onset is known once those, and one dry window more, have passed.
rain_season_start(
    period, pr, thresh_wet_start = 25 mm, window_wet_start = 3, window_not_dry_start = 30, thresh_dry_start = 1 mm,
    window_dry_start = 7, date_min_start = '05-01', date_max_start = '12-31'
) := first(period, day_of_year()) FILTER (WHERE _starts_rains(
    period, pr, thresh_wet_start, window_wet_start, window_not_dry_start, thresh_dry_start, window_dry_start,
    date_min_start, date_max_start
));

-- End of the rains: the first day of the first long dry spell after their onset.
-- unit: day of the year
-- source: Sivakumar's method, as in xclim's rain_season
-- note: As in xclim, a dry spell that has begun before date_min_end does not count.
rain_season_end(
    period, pr, thresh_wet_start = 25 mm, window_wet_start = 3, window_not_dry_start = 30, thresh_dry_start = 1 mm,
    window_dry_start = 7, date_min_start = '05-01', date_max_start = '12-31', thresh_dry_end = 0 mm,
    window_dry_end = 20, date_min_end = '09-01', date_max_end = '12-31'
) := (
    onset := first_day(period, _starts_rains(
        period, pr, thresh_wet_start, window_wet_start, window_not_dry_start, thresh_dry_start, window_dry_start,
        date_min_start, date_max_start
    ));
    ends := _ends_rains(period, pr, onset, thresh_dry_end, window_dry_end, date_min_end, date_max_end);
    first(period, day_of_year()) FILTER (WHERE ends)
);

-- Days from the onset of the rains to their end, or else to the end of the period.
-- unit: days
-- source: Sivakumar's method, as in xclim's rain_season
rain_season_length(
    period, pr, thresh_wet_start = 25 mm, window_wet_start = 3, window_not_dry_start = 30, thresh_dry_start = 1 mm,
    window_dry_start = 7, date_min_start = '05-01', date_max_start = '12-31', thresh_dry_end = 0 mm,
    window_dry_end = 20, date_min_end = '09-01', date_max_end = '12-31'
) := (
    onset := first_day(period, _starts_rains(
        period, pr, thresh_wet_start, window_wet_start, window_not_dry_start, thresh_dry_start, window_dry_start,
        date_min_start, date_max_start
    ));
    ends := _ends_rains(period, pr, onset, thresh_dry_end, window_dry_end, date_min_end, date_max_end);
    with_unit(coalesce(first_day(period, ends), _length(period, total(day, pr)) + 1) - onset, '1')
);
