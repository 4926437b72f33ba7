-- First day on which a condition holds.
-- unit: day of the period
-- source: mrcube's own
-- note: It counts from the period's start, so 7 October is day 7 of 'oct to mar', and a zone's mean is right across New Year. It is known as soon as it has happened.
first_day(period, condition) := first(period, day_in(period)) FILTER (WHERE condition);

-- Last day on which a condition holds.
-- unit: day of the period
-- source: mrcube's own
-- note: It counts from the period's start, as first_day does.
last_day(period, condition) := last(period, day_in(period)) FILTER (WHERE condition);

-- Whether a day lies between two days of the year, with both ends. The season may cross New Year.
-- unit: 1 or 0
-- source: mrcube's own
in_season(first_day, last_day) := (
    today := daily_max(day_of_year());
    (today >= first_day) + (today <= last_day) + (last_day < first_day) = 2);

-- AND, but always empty if either side is. In the test of a CASE, or beside an IS NULL, AND is not.
_both(a, b) := least(a, b);

-- x at each step of `days`. By itself, a function such as day_in takes the steps of whatever it meets.
_on_days(x, days) := CASE WHEN days IS NULL THEN x ELSE x END;

-- For how many days in a row a condition has held within the period. A missing day is empty, and ends the run.
_streak(period, condition) := carry(period, 0, condition * (coalesce(previous, 0) + 1));

-- The `label`, such as day_of_year(), of the first day of the first run of `window` days.
_at_run_start(period, label, condition, window) := (
    earlier := coalesce(lag(_on_days(label, condition), window - 1), 0);
    first(period, earlier) FILTER (WHERE _streak(period, condition) >= window));

-- The number of a date in the period, if that has it after its first day.
_inside(period, date) :=
    CASE WHEN day_in(period, date) BETWEEN 2 AND day_in(period, 'end') THEN day_in(period, date) END;

-- Whether a day is on or after a date. All are if the period lacks that date.
_is_from(period, date) := day_in(period) >= coalesce(_inside(period, date), 1);

-- The day of the year on which the first run of `window` days from a date begins.
_first_run(period, condition, window, date) :=
    _at_run_start(period, day_of_year(), _both(condition, _is_from(period, date)), window);

-- First day from a date whose mean temperature is above the threshold, and stays so for the window.
-- unit: day of the year
-- source: xclim's first_day_tg_above
-- note: A period that lacks after_date is searched from its start. If the condition holds on every day of the period, this and its kin give the first day, and xclim gives none.
first_day_tg_above(period, tas, thresh = 0 degC, window = 1, after_date = '01-01') :=
    _first_run(period, daily_mean(tas) > thresh, window, after_date);

-- First day from a date whose mean temperature is below the threshold, and stays so for the window.
-- unit: day of the year
-- source: xclim's first_day_tg_below
first_day_tg_below(period, tas, thresh = 0 degC, window = 1, after_date = '07-01') :=
    _first_run(period, daily_mean(tas) < thresh, window, after_date);

-- First day from a date whose minimum temperature is above the threshold, and stays so for the window.
-- unit: day of the year
-- source: xclim's first_day_tn_above
first_day_tn_above(period, tasmin, thresh = 0 degC, window = 1, after_date = '01-01') :=
    _first_run(period, daily_min(tasmin) > thresh, window, after_date);

-- First day from a date whose minimum temperature is below the threshold, and stays so for the window.
-- unit: day of the year
-- source: xclim's first_day_tn_below
first_day_tn_below(period, tasmin, thresh = 0 degC, window = 1, after_date = '07-01') :=
    _first_run(period, daily_min(tasmin) < thresh, window, after_date);

-- First day from a date whose maximum temperature is above the threshold, and stays so for the window.
-- unit: day of the year
-- source: xclim's first_day_tx_above
first_day_tx_above(period, tasmax, thresh = 0 degC, window = 1, after_date = '01-01') :=
    _first_run(period, daily_max(tasmax) > thresh, window, after_date);

-- First day from a date whose maximum temperature is below the threshold, and stays so for the window.
-- unit: day of the year
-- source: xclim's first_day_tx_below
first_day_tx_below(period, tasmax, thresh = 0 degC, window = 1, after_date = '07-01') :=
    _first_run(period, daily_max(tasmax) < thresh, window, after_date);

-- Start of the spring thaw: the first of five days in a row whose mean temperature is above freezing.
-- unit: day of the year
-- source: xclim's freshet_start
freshet_start(period, tas, thresh = 0 degC, window = 5, after_date = '01-01') :=
    first_day_tg_above(period, tas, thresh, window, after_date);

-- Last day with frost up to a date.
-- unit: day of the year
-- source: xclim's last_spring_frost
-- note: If the period starts on before_date, or lacks it, all of it is searched. xclim then searches one day, or none.
last_spring_frost(period, tasmin, thresh = 0 degC, window = 1, before_date = '07-01') := (
    is_in_time := coalesce(day_in(period) <= _inside(period, before_date), 1);
    is_frost := _streak(period, daily_min(tasmin) < thresh) >= window;
    last(period, day_of_year()) FILTER (WHERE _both(is_frost, is_in_time)));

-- Day on which the degree days since a date pass a sum.
-- unit: day of the year
-- source: xclim's degree_days_exceedance_date
degree_days_exceedance_date(period, tas, thresh = 0 degC, sum_thresh = 25 'K day', after_date = 'start',
        never_reached = NULL) := (
    excess := greatest(magnitude(daily_mean(tas) - thresh, 'K'), 0) * _is_from(period, after_date);
    so_far := carry(period, 0, previous + coalesce(excess, 0)) + 0 * excess;
    reached := first(period, day_of_year()) FILTER (WHERE so_far > magnitude(sum_thresh, 'K day'));
    with_unit(coalesce(reached, CASE WHEN sum(period, excess) IS NOT NULL THEN never_reached END), '1'));

-- The number of the day that parts a season's start from its end. Where the date cannot, 1 January or 1 July does. Several years have none.
_middle(period, date) := CASE WHEN day_in(period, 'end') <= 366 THEN
    coalesce(_inside(period, date), _inside(period, '01-01'), _inside(period, '07-01')) END;

-- The `label` of a season's first day: that of the first run which begins before the middle.
_season_start(period, label, condition, window, mid_date) :=
    _at_run_start(period, label, _both(condition, day_in(period) < _middle(period, mid_date) + window - 1), window);

-- The `label` of the day after a season: that of the first run from the middle in which the condition fails.
_season_stop(period, label, condition, window, mid_date) :=
    _at_run_start(period, label, _both(NOT condition, day_in(period) >= _middle(period, mid_date)), window);

-- The `label` of the period's last day. It is empty if too many days are missing, or if the period has no middle.
_period_end(period, label, days, mid_date) := (
    is_late := _both(days = days, day_in(period) >= _middle(period, mid_date));
    at_max(period, _on_days(label, days), _on_days(day_in(period), days)) FILTER (WHERE is_late));

-- The day of the year after a season, or the period's last day if the season has not ended by then.
_season_end(period, condition, window, mid_date) := CASE
    WHEN _season_start(period, day_of_year(), condition, window, mid_date) IS NOT NULL THEN coalesce(
        _season_stop(period, day_of_year(), condition, window, mid_date),
        _period_end(period, day_of_year(), condition, mid_date)) END;

-- The days from `start` to before `stop`. With no stop they go on to the last day, and with no start there are none.
_days_between(start, stop, last_day) := with_unit(coalesce(coalesce(stop, last_day + 1) - start, 0 * last_day), '1');

-- The number of days in a season.
_season_length(period, condition, window, mid_date) := _days_between(
    _season_start(period, day_in(period), condition, window, mid_date),
    _season_stop(period, day_in(period), condition, window, mid_date),
    _period_end(period, day_in(period), condition, mid_date));

-- Start of the growing season: the first run of days whose mean temperature reaches the threshold, if it begins before mid_date.
-- unit: day of the year
-- source: xclim's growing_season_start
growing_season_start(period, tas, thresh = 5 degC, window = 5, mid_date = '07-01') :=
    _season_start(period, day_of_year(), daily_mean(tas) >= thresh, window, mid_date);

-- End of the growing season: the first day of the first run of colder days from mid_date.
-- unit: day of the year
-- source: xclim's growing_season_end
growing_season_end(period, tas, thresh = 5 degC, window = 5, mid_date = '07-01') :=
    _season_end(period, daily_mean(tas) >= thresh, window, mid_date);

-- Length of the growing season.
-- unit: days
-- source: xclim's growing_season_length
-- note: For the southern hemisphere, use the period 'year from jul'. The middle is then 1 January, which xclim must be told. A period of several years has no figure. etccdi_gsl needs six days, and is stricter at the threshold.
growing_season_length(period, tas, thresh = 5 degC, window = 5, mid_date = '07-01') :=
    _season_length(period, daily_mean(tas) >= thresh, window, mid_date);

-- Start of the frost-free season: the first run of days without frost, if it begins before mid_date.
-- unit: day of the year
-- source: xclim's frost_free_season_start
frost_free_season_start(period, tasmin, thresh = 0 degC, window = 5, mid_date = '07-01') :=
    _season_start(period, day_of_year(), daily_min(tasmin) >= thresh, window, mid_date);

-- End of the frost-free season: the first day of the first run of days with frost from mid_date.
-- unit: day of the year
-- source: xclim's frost_free_season_end
frost_free_season_end(period, tasmin, thresh = 0 degC, window = 5, mid_date = '07-01') :=
    _season_end(period, daily_min(tasmin) >= thresh, window, mid_date);

-- Length of the frost-free season.
-- unit: days
-- source: xclim's frost_free_season_length
-- note: For the southern hemisphere, use the period 'year from jul'. The middle is then 1 January, which xclim must be told. A period of several years has no figure.
frost_free_season_length(period, tasmin, thresh = 0 degC, window = 5, mid_date = '07-01') :=
    _season_length(period, daily_min(tasmin) >= thresh, window, mid_date);

-- Length of the frost season, from the first run of days with frost to the first run without from mid_date.
-- unit: days
-- source: xclim's frost_season_length
-- note: For the northern hemisphere, use the period 'year from jul'. With the period year, the middle is 1 July, as the south needs.
frost_season_length(period, tasmin, thresh = 0 degC, window = 5, mid_date = '01-01') :=
    _season_length(period, daily_min(tasmin) < thresh, window, mid_date);
