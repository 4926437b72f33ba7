-- FD: days whose minimum temperature is below 0 °C.
-- unit: days
-- source: Zhang et al. (2011); climdex.pcic
etccdi_fd(period, tasmin) := frost_days(period, tasmin);

-- SU: days whose maximum temperature is above 25 °C.
-- unit: days
-- source: Zhang et al. (2011); climdex.pcic
etccdi_su(period, tasmax) := hot_days(period, tasmax);

-- ID: days whose maximum temperature is below 0 °C.
-- unit: days
-- source: Zhang et al. (2011); climdex.pcic
etccdi_id(period, tasmax) := ice_days(period, tasmax);

-- TR: days whose minimum temperature is above 20 °C.
-- unit: days
-- source: Zhang et al. (2011); climdex.pcic
etccdi_tr(period, tasmin) := tropical_nights(period, tasmin);

-- The days from the first six above 5 °C in the first half of a year to the first six below it in the second.
_warm_season_length(period, tas) := (
    is_early := day_in(period) < _middle(period, '07-01');
    number := _on_days(day_in(period), tas);
    _days_between(
        first(period, number) FILTER (WHERE _streak(period, _both(tas > 5 degC, is_early)) >= 6) - 5,
        first(period, number) FILTER (WHERE _streak(period, _both(tas < 5 degC, NOT is_early)) >= 6) - 5,
        _period_end(period, day_in(period), tas, '07-01')));

-- GSL: length of the growing season.
-- unit: days
-- source: Zhang et al. (2011); climdex.pcic
-- note: In the south, a year has the season that starts in its July, as in climdex. xclim's growing_season_length has other defaults.
etccdi_gsl(period, tas, lat = latitude()) := (
    days := daily_mean(tas);
    from_july := _on_days(_warm_season_length('year from jul', CASE WHEN lat < 0 THEN days END), days);
    in_south := last(period, from_july) FILTER (WHERE month() = 12);
    CASE WHEN lat >= 0 THEN _warm_season_length(period, days) ELSE in_south END);

-- TXx: highest daily maximum temperature.
-- unit: that of the input
-- source: Zhang et al. (2011); climdex.pcic
etccdi_txx(period, tasmax) := tx_max(period, tasmax);

-- TNx: highest daily minimum temperature.
-- unit: that of the input
-- source: Zhang et al. (2011); climdex.pcic
etccdi_tnx(period, tasmin) := tn_max(period, tasmin);

-- TXn: lowest daily maximum temperature.
-- unit: that of the input
-- source: Zhang et al. (2011); climdex.pcic
etccdi_txn(period, tasmax) := tx_min(period, tasmax);

-- TNn: lowest daily minimum temperature.
-- unit: that of the input
-- source: Zhang et al. (2011); climdex.pcic
etccdi_tnn(period, tasmin) := tn_min(period, tasmin);

-- How often a condition holds, in percent.
_percent_of_days(period, condition) := with_unit(100 * avg(period, condition), '%');

-- TN10p: share of cool nights, whose minimum is below the baseline's 10th percentile for the date.
-- unit: %
-- source: Zhang et al. (2011); climdex.pcic
-- note: The baseline's own years get the bootstrap of Zhang et al. (2005). xclim counts days, has no bootstrap by default, and matches days by their number in the year, not by their date. At New Year, climdex.pcic's window wraps round to the same year's other end, so it differs a little on four days.
etccdi_tn10p(period, tasmin, first_year = 1961, last_year = 1990) :=
    _percent_of_days(period, below_normal(day, daily_min(tasmin), 0.1, first_year, last_year, 5));

-- TX10p: share of cool days, whose maximum is below the baseline's 10th percentile for the date.
-- unit: %
-- source: Zhang et al. (2011); climdex.pcic
etccdi_tx10p(period, tasmax, first_year = 1961, last_year = 1990) :=
    _percent_of_days(period, below_normal(day, daily_max(tasmax), 0.1, first_year, last_year, 5));

-- TN90p: share of warm nights, whose minimum is above the baseline's 90th percentile for the date.
-- unit: %
-- source: Zhang et al. (2011); climdex.pcic
etccdi_tn90p(period, tasmin, first_year = 1961, last_year = 1990) :=
    _percent_of_days(period, above_normal(day, daily_min(tasmin), 0.9, first_year, last_year, 5));

-- TX90p: share of warm days, whose maximum is above the baseline's 90th percentile for the date.
-- unit: %
-- source: Zhang et al. (2011); climdex.pcic
etccdi_tx90p(period, tasmax, first_year = 1961, last_year = 1990) :=
    _percent_of_days(period, above_normal(day, daily_max(tasmax), 0.9, first_year, last_year, 5));

-- WSDI: days in runs of six or more whose maximum is above the baseline's 90th percentile.
-- unit: days
-- source: Zhang et al. (2011); climdex.pcic
-- note: Runs end with the period, and there is no bootstrap, as in climdex.
etccdi_wsdi(period, tasmax, first_year = 1961, last_year = 1990) :=
    run_steps(period, daily_max(tasmax) > normal_quantile(day, daily_max(tasmax), 0.9, first_year, last_year, 5), 6);

-- CSDI: days in runs of six or more whose minimum is below the baseline's 10th percentile.
-- unit: days
-- source: Zhang et al. (2011); climdex.pcic
etccdi_csdi(period, tasmin, first_year = 1961, last_year = 1990) :=
    run_steps(period, daily_min(tasmin) < normal_quantile(day, daily_min(tasmin), 0.1, first_year, last_year, 5), 6);

-- DTR: mean daily range of temperature.
-- unit: a difference, in the degrees of the input
-- source: Zhang et al. (2011); climdex.pcic
etccdi_dtr(period, tasmin, tasmax) := daily_temperature_range(period, tasmin, tasmax);

-- Each day's precipitation in millimetres.
_day_in_mm(pr) := convert(total(day, pr), 'mm');

-- Rx1day: most precipitation in one day.
-- unit: mm
-- source: Zhang et al. (2011); climdex.pcic
etccdi_rx1day(period, pr) := max(period, _day_in_mm(pr));

-- Rx5day: most precipitation in five days in a row.
-- unit: mm
-- source: Zhang et al. (2011); climdex.pcic
-- note: The five days belong to the period of the middle one, as in climdex.pcic and xclim.
etccdi_rx5day(period, pr) := max(period, lead(rolling_sum(5, _day_in_mm(pr)), 2));

-- SDII: mean precipitation on the days that have 1 mm or more.
-- unit: mm/day
-- source: Zhang et al. (2011); climdex.pcic
-- note: It is 0 if no day is wet, as in climdex. xclim's daily_pr_intensity is then empty.
etccdi_sdii(period, pr) :=
    with_unit(magnitude(etccdi_prcptot(period, pr), 'mm') / greatest(etccdi_rnnmm(period, pr), 1), 'mm/day');

-- R10mm: days with 10 mm or more.
-- unit: days
-- source: Zhang et al. (2011); climdex.pcic
etccdi_r10mm(period, pr) := etccdi_rnnmm(period, pr, 10 mm);

-- R20mm: days with 20 mm or more.
-- unit: days
-- source: Zhang et al. (2011); climdex.pcic
etccdi_r20mm(period, pr) := etccdi_rnnmm(period, pr, 20 mm);

-- Rnnmm: days whose precipitation reaches the threshold.
-- unit: days
-- source: Zhang et al. (2011); climdex.pcic
etccdi_rnnmm(period, pr, thresh = 1 mm) := sum(period, _day_in_mm(pr) >= thresh);

-- The whole length of the longest run that ends in the period. It is empty if the period lies within one run.
_longest_run_ending(period, condition) := (
    ends := NOT coalesce(lead(condition, 1), 0);
    longest := max(period, _streak(all, condition) * ends);
    with_unit(CASE WHEN longest > 0 OR NOT min(period, condition) THEN longest END, '1'));

-- CDD: longest run of days with less than 1 mm.
-- unit: days
-- source: Zhang et al. (2011); climdex.pcic
-- note: A spell counts whole in the period in which it ends, as in climdex. xclim's maximum_consecutive_dry_days cuts it at the period's ends.
etccdi_cdd(period, pr) := _longest_run_ending(period, _day_in_mm(pr) < 1 mm);

-- CWD: longest run of days with 1 mm or more.
-- unit: days
-- source: Zhang et al. (2011); climdex.pcic
-- note: A spell counts whole in the period in which it ends, as in climdex. xclim's maximum_consecutive_wet_days cuts it at the period's ends.
etccdi_cwd(period, pr) := _longest_run_ending(period, _day_in_mm(pr) >= 1 mm);

-- The precipitation on the days above a quantile of the baseline's wet days.
_total_above_quantile(period, pr, q, first_year, last_year) := (
    rain := _day_in_mm(pr);
    limit := normal_quantile(all, CASE WHEN rain >= 1 mm THEN rain END, q, first_year, last_year);
    sum(period, rain) FILTER (WHERE rain > limit));

-- R95pTOT: precipitation on the days above the 95th percentile of the baseline's wet days.
-- unit: mm
-- source: Zhang et al. (2011); climdex.pcic
etccdi_r95ptot(period, pr, first_year = 1961, last_year = 1990) :=
    _total_above_quantile(period, pr, 0.95, first_year, last_year);

-- R99pTOT: precipitation on the days above the 99th percentile of the baseline's wet days.
-- unit: mm
-- source: Zhang et al. (2011); climdex.pcic
etccdi_r99ptot(period, pr, first_year = 1961, last_year = 1990) :=
    _total_above_quantile(period, pr, 0.99, first_year, last_year);

-- PRCPTOT: precipitation on the days that have 1 mm or more.
-- unit: mm
-- source: Zhang et al. (2011); climdex.pcic
etccdi_prcptot(period, pr) := sum(period, _day_in_mm(pr)) FILTER (WHERE _day_in_mm(pr) >= 1 mm);
