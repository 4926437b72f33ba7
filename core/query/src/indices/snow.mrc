-- Each day's precipitation if its mean temperature is at or below the threshold, and otherwise 0.
-- unit: mm
-- source: xclim
snowfall_approximation(pr, tas, thresh = 0 degC) := convert(total(day, pr), 'mm') * (daily_mean(tas) <= thresh);

-- Precipitation on days whose mean temperature is at or below the threshold.
-- unit: mm
-- source: xclim
solid_precip_accumulation(period, pr, tas, thresh = 0 degC) := sum(period, snowfall_approximation(pr, tas, thresh));

-- Snowfall of the average day, where precipitation is snow if the day's mean temperature is at or below the threshold.
-- unit: mm
-- source: xclim
solid_precip_average(period, pr, tas, thresh = 0 degC) := avg(period, snowfall_approximation(pr, tas, thresh));

-- Days whose snowfall, as water, is above low and at most high.
-- unit: days
-- source: xclim
days_with_snow(period, prsn, low = 0 'kg m-2 s-1', high = 1e6 'kg m-2 s-1') :=
    sum(period, total(day, prsn) > low AND total(day, prsn) <= high);

-- Percentage of the days whose snowfall, as water, is above the threshold.
-- unit: %
-- source: Frei et al. (2018)
snowfall_frequency(period, prsn, thresh = 1 mm/day) := with_unit(100 * avg(period, total(day, prsn) > thresh), '%');

-- Mean snowfall, as water, of the days that reach the threshold.
-- unit: mm/day
-- source: xclim
snowfall_intensity(period, prsn, thresh = 1 mm/day) := daily_pr_intensity(period, prsn, thresh);

-- First day whose snowfall, as water, reaches the threshold.
-- unit: day of the year
-- source: xclim
-- note: As in xclim, this is the day of the year in any period, so a zone's mean of dates on both sides of New Year is no date. first_day has no such break.
first_snowfall(period, prsn, thresh = 1 mm/day) :=
    first(period, day_of_year()) FILTER (WHERE total(day, prsn) >= thresh);

-- Last day whose snowfall, as water, reaches the threshold.
-- unit: day of the year
-- source: xclim
last_snowfall(period, prsn, thresh = 1 mm/day) := last(period, day_of_year()) FILTER (WHERE total(day, prsn) >= thresh);

-- Mean depth of the snow.
-- unit: cm
-- source: xclim
snow_depth(period, snd) := convert(avg(period, daily_mean(snd)), 'cm');

-- Greatest daily depth of the snow.
-- unit: mm
-- source: xclim
snd_max(period, snd) := convert(max(period, daily_mean(snd)), 'mm');

-- Greatest daily mass of the snow.
-- unit: kg m-2
-- source: xclim
snw_max(period, snw) := convert(max(period, daily_mean(snw)), 'kg m-2');

-- A label of the first day with the most snow, if there is any.
_at_most_snow(period, label, snow) := at_max(period, label, daily_mean(snow)) FILTER (WHERE daily_mean(snow) > 0);

-- Day on which the snow is deepest.
-- unit: day of the year
-- source: xclim
snd_max_doy(period, snd) := _at_most_snow(period, day_of_year(), snd);

-- Day on which the snow has its greatest mass.
-- unit: day of the year
-- source: xclim
snw_max_doy(period, snw) := _at_most_snow(period, day_of_year(), snw);

-- Days on which the snow is at least as deep as the threshold.
-- unit: days
-- source: xclim
snd_days_above(period, snd, thresh = 2 cm) := sum(period, daily_mean(snd) >= thresh);

-- Days on which the mass of the snow reaches the threshold.
-- unit: days
-- source: xclim
snw_days_above(period, snw, thresh = 4 'kg m-2') := sum(period, daily_mean(snw) >= thresh);

-- The day of the year on which the first window of covered days starts.
_cover_start(period, covered, window) :=
    first(period, day_of_year()) FILTER (WHERE _holds_from(period, covered, window));

-- The number, in the period, of the day that starts the first window of bare days after the cover has started.
_thaw(period, covered, window) := (
    start := first_day(period, _holds_from(period, covered, window));
    first_day(period, _holds_from(period, NOT covered, window) AND _on_days(day_in(period), covered) > start)
);

-- The day of the year of the thaw. A cover that lasts ends on the period's last day.
_cover_end(period, covered, window) := (
    ends := coalesce(_thaw(period, covered, window), _length(period, covered));
    date := first(period, day_of_year()) FILTER (WHERE _on_days(day_in(period), covered) = ends);
    CASE WHEN _cover_start(period, covered, window) IS NOT NULL THEN date END
);

-- The days from the start of the cover to the thaw, or else to the end of the period.
_cover_length(period, covered, window) := _days_between(
    first_day(period, _holds_from(period, covered, window)), _thaw(period, covered, window), _length(period, covered)
);

-- Start of the snow cover: the first day of the first window of days with snow as deep as the threshold.
-- unit: day of the year
-- source: xclim
-- note: As in xclim, this is the day of the year in any period, so a zone's mean of dates on both sides of New Year is no date. first_day has no such break.
snd_season_start(period, snd, thresh = 2 cm, window = 14) := _cover_start(period, daily_mean(snd) >= thresh, window);

-- End of the snow cover: the first day of the first window of days with less depth, after its start.
-- unit: day of the year
-- source: xclim
snd_season_end(period, snd, thresh = 2 cm, window = 14) := _cover_end(period, daily_mean(snd) >= thresh, window);

-- Days from the start of the snow cover to its end, by the snow's depth.
-- unit: days
-- source: xclim
snd_season_length(period, snd, thresh = 2 cm, window = 14) := _cover_length(period, daily_mean(snd) >= thresh, window);

-- Start of the snow cover: the first day of the first window of days whose mass of snow reaches the threshold.
-- unit: day of the year
-- source: xclim
snw_season_start(period, snw, thresh = 4 'kg m-2', window = 14) :=
    _cover_start(period, daily_mean(snw) >= thresh, window);

-- End of the snow cover: the first day of the first window of days with less mass, after its start.
-- unit: day of the year
-- source: xclim
snw_season_end(period, snw, thresh = 4 'kg m-2', window = 14) := _cover_end(period, daily_mean(snw) >= thresh, window);

-- Days from the start of the snow cover to its end, by the snow's mass.
-- unit: days
-- source: xclim
snw_season_length(period, snw, thresh = 4 'kg m-2', window = 14) :=
    _cover_length(period, daily_mean(snw) >= thresh, window);

-- How much a daily mean has grown since some days before.
_growth(x, days) := daily_mean(x) - lag(daily_mean(x), days);

-- Days on which the snow has deepened by at least the threshold since the day before.
-- unit: days
-- source: xclim
snd_storm_days(period, snd, thresh = 25 cm) := sum(period, _growth(snd, 1) >= thresh);

-- Days on which the mass of the snow has grown by at least the threshold since the day before.
-- unit: days
-- source: xclim
snw_storm_days(period, snw, thresh = 10 'kg m-2') := sum(period, _growth(snw, 1) >= thresh);

-- Windy days on which the snow has deepened by at least snd_thresh within the window of days.
-- unit: days
-- source: xclim
blowing_snow(period, snd, sfcWind, snd_thresh = 5 cm, sfcWind_thresh = 15 km/h, window = 3) :=
    sum(period, _growth(snd, window) >= snd_thresh AND daily_mean(sfcWind) >= sfcWind_thresh);

-- Greatest loss of the snow's mass within a window of days.
-- unit: kg m-2
-- source: xclim
snow_melt_we_max(period, snw, window = 3) :=
    convert(max(period, lag(daily_mean(snw), window) - daily_mean(snw)), 'kg m-2');

-- Most water from melting snow and precipitation together within a window of days.
-- unit: kg m-2
-- source: xclim
melt_and_precip_max(period, snw, pr, window = 3) :=
    max(period, convert(rolling_sum(window, total(day, pr)), 'kg m-2') - convert(_growth(snw, window), 'kg m-2'));

-- Whether the day is from one date to another, with both. The period may start between them.
_between_dates(period, date_start, date_end) := (
    today := day_in(period);
    opens := day_in(period, date_start);
    closes := day_in(period, date_end);
    CASE WHEN opens <= closes THEN today BETWEEN opens AND closes ELSE today >= opens OR today <= closes END
);

-- Days of a holiday, by default Christmas, on which snow lies.
-- unit: days
-- source: xclim
holiday_snow_days(period, snd, snd_thresh = 20 mm, date_start = '12-25', date_end = date_start) :=
    sum(period, daily_mean(snd) >= snd_thresh AND _between_dates(period, date_start, date_end));

-- Days of a holiday, by default Christmas, on which snow both lies and falls.
-- unit: days
-- source: xclim
holiday_snow_and_snowfall_days(
    period, snd, prsn, snd_thresh = 20 mm, prsn_thresh = 1 mm, date_start = '12-25', date_end = date_start
) := sum(
    period,
    daily_mean(snd) >= snd_thresh AND total(day, prsn) >= prsn_thresh AND _between_dates(period, date_start, date_end)
);

-- Depth of the snow, from its mass and its density.
-- unit: m
-- source: Sturm et al. (2010), for the density
snw_to_snd(snw, snr = 312 'kg m-3') := with_unit(magnitude(snw, 'kg m-2') / magnitude(snr, 'kg m-3'), 'm');

-- Mass of the snow, from its depth and its density.
-- unit: kg m-2
-- source: Sturm et al. (2010), for the density
snd_to_snw(snd, snr = 312 'kg m-3') := with_unit(magnitude(snd, 'm') * magnitude(snr, 'kg m-3'), 'kg m-2');
