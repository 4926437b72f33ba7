-- Whether a condition has held on one of the last n days. At the record's start, fewer days do.
_held_lately(period, condition, n) :=
    (held := coalesce(condition, 0); coalesce(rolling_max(n, held), running_sum(period, held)) > 0);

-- Whether a day is in some window of days at whose last one the condition `ends` holds.
_in_window(period, ends, window) := _held_lately(period, lead(ends, window - 1), window);

-- Whether a day is in a run of `window` days or more. The run may reach into other periods.
_in_spell(period, condition, window) := CASE
    WHEN window = 1 THEN condition
    ELSE _both(condition, _in_window(period, rolling_min(window, condition), window)) END;

-- Spells, with the gaps of fewer than `min_gap` days between them filled.
_bridged(period, spell, min_gap) := CASE
    WHEN min_gap = 1 THEN spell
    ELSE _both(_held_lately(period, spell, min_gap), NOT _in_spell(period, NOT spell, min_gap)) END;

-- Number of cold spells, in which the mean temperature stays below the threshold.
-- unit: spells
-- source: xclim's cold_spell_frequency
-- note: A spell that crosses the end of a period counts in both, with the days that it has in each.
cold_spell_frequency(period, tas, window = 5, thresh = -10 degC) :=
    run_count(period, _in_spell(period, daily_mean(tas) < thresh, window), 1);

-- Length of the longest of the cold spells, in which the mean temperature stays below the threshold.
-- unit: days
-- source: xclim's cold_spell_max_length
cold_spell_max_length(period, tas, window = 1, thresh = -10 degC) :=
    longest_run(period, _in_spell(period, daily_mean(tas) < thresh, window));

-- Days in cold spells, in which the mean temperature stays below the threshold.
-- unit: days
-- source: xclim's cold_spell_total_length
cold_spell_total_length(period, tas, window = 3, thresh = -10 degC) :=
    sum(period, _in_spell(period, daily_mean(tas) < thresh, window));

-- Days in cold spells of five days or more.
-- unit: days
-- source: xclim's cold_spell_days
cold_spell_days(period, tas, window = 5, thresh = -10 degC) := cold_spell_total_length(period, tas, window, thresh);

-- Number of hot spells, in which the maximum temperature stays above the threshold.
-- unit: spells
-- source: xclim's hot_spell_frequency
-- note: A spell that crosses the end of a period counts in both, with the days that it has in each.
hot_spell_frequency(period, tasmax, window = 3, thresh = 30 degC) :=
    run_count(period, _in_spell(period, daily_max(tasmax) > thresh, window), 1);

-- Length of the longest of the hot spells, in which the maximum temperature stays above the threshold.
-- unit: days
-- source: xclim's hot_spell_max_length
hot_spell_max_length(period, tasmax, window = 1, thresh = 30 degC) :=
    longest_run(period, _in_spell(period, daily_max(tasmax) > thresh, window));

-- Days in hot spells, in which the maximum temperature stays above the threshold.
-- unit: days
-- source: xclim's hot_spell_total_length
hot_spell_total_length(period, tasmax, window = 3, thresh = 30 degC) :=
    sum(period, _in_spell(period, daily_max(tasmax) > thresh, window));

-- Degree days above the threshold in the hot spell that has most.
-- unit: K day
-- source: Russo et al. (2014)
hot_spell_max_magnitude(period, tasmax, thresh = 25 degC, window = 3) := (
    is_hot := daily_max(tasmax) > thresh;
    excess := magnitude(daily_max(tasmax) - thresh, 'K');
    so_far := carry(period, 0, is_hot * (coalesce(previous, 0) + excess));
    with_unit(max(period, so_far * (_streak(period, is_hot) >= window)), 'K day'));

-- Days in runs of five or more whose maximum temperature is above the threshold.
-- unit: days
-- source: xclim's heat_wave_index
heat_wave_index(period, tasmax, thresh = 25 degC, window = 5) := run_steps(period, daily_max(tasmax) > thresh, window);

-- Number of heat waves, in which both the nights and the days stay hot.
-- unit: spells
-- source: xclim's heat_wave_frequency
-- note: A spell that crosses the end of a period counts in both, with the days that it has in each.
heat_wave_frequency(period, tasmin, tasmax, window = 3, thresh_tasmin = 22 degC, thresh_tasmax = 30 degC) :=
    run_count(period, _in_spell(period, _is_hot_throughout(tasmin, tasmax, thresh_tasmin, thresh_tasmax), window), 1);

-- Length of the longest of the heat waves, in which both the nights and the days stay hot.
-- unit: days
-- source: xclim's heat_wave_max_length
heat_wave_max_length(period, tasmin, tasmax, window = 3, thresh_tasmin = 22 degC, thresh_tasmax = 30 degC) :=
    longest_run(period, _in_spell(period, _is_hot_throughout(tasmin, tasmax, thresh_tasmin, thresh_tasmax), window));

-- Days in heat waves, in which both the nights and the days stay hot.
-- unit: days
-- source: xclim's heat_wave_total_length
heat_wave_total_length(period, tasmin, tasmax, window = 3, thresh_tasmin = 22 degC, thresh_tasmax = 30 degC) :=
    sum(period, _in_spell(period, _is_hot_throughout(tasmin, tasmax, thresh_tasmin, thresh_tasmax), window));

-- Whether a day is in a window whose mean minimum and mean maximum both reach their thresholds.
_in_heat_spell(period, tasmin, tasmax, window, min_gap, thresh_tasmin, thresh_tasmax) := (
    nights := daily_min(tasmin);
    days := daily_max(tasmax);
    is_hot := rolling_avg(window, nights) >= thresh_tasmin AND rolling_avg(window, days) >= thresh_tasmax;
    _bridged(period, CASE WHEN days - nights IS NOT NULL THEN _in_window(period, is_hot, window) END, min_gap));

-- Number of heat spells, in which the nights and the days are hot on average over the window.
-- unit: spells
-- source: xclim's heat_spell_frequency
-- note: A spell that crosses the end of a period counts in both, with the days that it has in each.
heat_spell_frequency(period, tasmin, tasmax, window = 3, min_gap = 1,
        thresh_tasmin = 20 degC, thresh_tasmax = 33 degC) :=
    run_count(period, _in_heat_spell(period, tasmin, tasmax, window, min_gap, thresh_tasmin, thresh_tasmax), 1);

-- Length of the longest of the heat spells, in which the nights and the days are hot on average over the window.
-- unit: days
-- source: xclim's heat_spell_max_length
heat_spell_max_length(period, tasmin, tasmax, window = 3, min_gap = 1,
        thresh_tasmin = 20 degC, thresh_tasmax = 33 degC) :=
    longest_run(period, _in_heat_spell(period, tasmin, tasmax, window, min_gap, thresh_tasmin, thresh_tasmax));

-- Days in heat spells, in which the nights and the days are hot on average over the window.
-- unit: days
-- source: xclim's heat_spell_total_length
heat_spell_total_length(period, tasmin, tasmax, window = 3, min_gap = 1,
        thresh_tasmin = 20 degC, thresh_tasmax = 33 degC) :=
    sum(period, _in_heat_spell(period, tasmin, tasmax, window, min_gap, thresh_tasmin, thresh_tasmax));

-- Longest run of days whose maximum temperature is above the threshold.
-- unit: days
-- source: xclim's maximum_consecutive_warm_days
maximum_consecutive_warm_days(period, tasmax, thresh = 25 degC) := longest_run(period, daily_max(tasmax) > thresh);

-- Longest run of days with frost.
-- unit: days
-- source: xclim's consecutive_frost_days
consecutive_frost_days(period, tasmin, thresh = 0 degC) := longest_run(period, daily_min(tasmin) < thresh);

-- Longest run of days whose minimum temperature is above freezing.
-- unit: days
-- source: xclim's maximum_consecutive_frost_free_days
maximum_consecutive_frost_free_days(period, tasmin, thresh = 0 degC) := longest_run(period, daily_min(tasmin) > thresh);

-- Length of the longest spell without frost.
-- unit: days
-- source: xclim's frost_free_spell_max_length
-- note: With a longer window, xclim asks only that one of its days is free of frost. Here all must be.
frost_free_spell_max_length(period, tasmin, window = 1, thresh = 0 degC) :=
    longest_run(period, _in_spell(period, daily_min(tasmin) >= thresh, window));

-- Days in runs whose maximum temperature is above its percentile, which you give as tasmax_per.
-- unit: days
-- source: ETCCDI's WSDI; Zhang et al. (2011)
-- note: etccdi_wsdi works out the percentile itself.
warm_spell_duration_index(period, tasmax, tasmax_per, window = 6) :=
    (days := daily_max(tasmax); run_steps(period, _by_day(days, days > tasmax_per), window));

-- Days in runs whose minimum temperature is below its percentile, which you give as tasmin_per.
-- unit: days
-- source: ETCCDI's CSDI; Zhang et al. (2011)
-- note: etccdi_csdi works out the percentile itself.
cold_spell_duration_index(period, tasmin, tasmin_per, window = 6) :=
    (days := daily_min(tasmin); run_steps(period, _by_day(days, days < tasmin_per), window));

-- Whether it both freezes and thaws on a day.
_freezes_and_thaws(tasmin, tasmax, thresh_tasmin, thresh_tasmax) :=
    daily_min(tasmin) <= thresh_tasmin AND daily_max(tasmax) > thresh_tasmax;

-- Days on which it both freezes and thaws.
-- unit: days
-- source: xclim's daily_freezethaw_cycles
daily_freezethaw_cycles(period, tasmin, tasmax, thresh_tasmin = 0 degC, thresh_tasmax = 0 degC) :=
    sum(period, _freezes_and_thaws(tasmin, tasmax, thresh_tasmin, thresh_tasmax));

-- Number of runs of days on which it both freezes and thaws.
-- unit: spells
-- source: xclim's freezethaw_spell_frequency
freezethaw_spell_frequency(period, tasmin, tasmax, thresh_tasmin = 0 degC, thresh_tasmax = 0 degC, window = 1) :=
    run_count(period, _freezes_and_thaws(tasmin, tasmax, thresh_tasmin, thresh_tasmax), window);

-- Longest run of days on which it both freezes and thaws.
-- unit: days
-- source: xclim's freezethaw_spell_max_length
freezethaw_spell_max_length(period, tasmin, tasmax, thresh_tasmin = 0 degC, thresh_tasmax = 0 degC, window = 1) := (
    longest := longest_run(period, _freezes_and_thaws(tasmin, tasmax, thresh_tasmin, thresh_tasmax));
    longest * (longest >= window));

-- Mean length of the runs of days on which it both freezes and thaws.
-- unit: days
-- source: xclim's freezethaw_spell_mean_length
freezethaw_spell_mean_length(period, tasmin, tasmax, thresh_tasmin = 0 degC, thresh_tasmax = 0 degC, window = 1) := (
    swings := _freezes_and_thaws(tasmin, tasmax, thresh_tasmin, thresh_tasmax);
    with_unit(run_steps(period, swings, window) / greatest(run_count(period, swings, window), 1), '1'));
