-- The mean flow of the seven days around each day.
_week_flow(rivo) := lead(rolling_avg(7, daily_mean(rivo)), 3);

-- Lowest mean flow of seven days, as a share of the period's mean flow.
-- unit: 1
-- source: xclim
base_flow_index(period, rivo) := min(period, _week_flow(rivo)) / avg(period, daily_mean(rivo));

-- Base flow index of December to February, divided by that of the June to August after it.
-- unit: 1
-- source: Singh et al. (2019)
-- note: It belongs to the year of the August. xclim stamps it with the December.
base_flow_index_seasonal_ratio(period, rivo) := (
    flow := magnitude(daily_mean(rivo), 'm3/s');
    mean := rolling_sum(3, sum(month, flow)) / rolling_sum(3, count(month, flow));
    index := rolling_min(3, magnitude(min(month, _week_flow(rivo)), 'm3/s')) / mean;
    with_unit(last(period, lag(index, 6) / index) FILTER (WHERE month() = 8), '1')
);

-- A quantile of the daily flows, divided by their median.
-- unit: 1
-- source: Clausen and Biggs (2000)
-- note: xclim's is of the whole record, which is the period all.
flow_index(period, rivo, q = 0.95) := quantile(period, daily_mean(rivo), q) / median(period, daily_mean(rivo));

-- Days whose flow is above a multiple of the whole record's median.
-- unit: days
-- source: Addor et al. (2018)
high_flow_frequency(period, rivo, threshold_factor = 9) :=
    sum(period, daily_mean(rivo) > threshold_factor * normal_quantile(all, daily_mean(rivo), 0.5, NULL, NULL));

-- Days whose flow is below a share of the whole record's mean.
-- unit: days
-- source: Olden and Poff (2003)
low_flow_frequency(period, rivo, threshold_factor = 0.2) :=
    sum(period, daily_mean(rivo) < threshold_factor * normal(all, daily_mean(rivo), NULL, NULL));

-- Richards-Baker flashiness: the sum of the changes in flow from day to day, divided by the sum of the flows.
-- unit: 1
-- source: Baker et al. (2004)
rb_flashiness_index(period, rivo) := (
    flow := daily_mean(rivo);
    with_unit(sum(period, abs(flow - lag(flow))) / sum(period, flow), '1')
);

-- Day of the highest flow.
-- unit: day of the year
-- source: xclim
rivo_max_doy(period, discharge) := at_max(period, day_of_year(), daily_mean(discharge));

-- Day of the lowest flow.
-- unit: day of the year
-- source: xclim
rivo_min_doy(period, discharge) := at_min(period, day_of_year(), daily_mean(discharge));

-- Days from the greatest mass of snow to the mean date of the flows that reach the period's quantile q.
-- unit: days
-- source: Burn et al. (2010)
lag_snowpack_flow_peaks(period, snw, rivo, q = 0.9) := (
    flow := daily_mean(rivo);
    avg(period, day_in(period)) FILTER (WHERE flow >= quantile(period, flow, q))
    - _at_most_snow(period, day_in(period), snw)
);

-- Share of a basin's precipitation that leaves it as the river's flow.
-- unit: 1
-- source: Knoben et al. (2024)
runoff_ratio(period, rivo, pr, area) := (
    runoff := 1000 * magnitude(avg(period, daily_mean(rivo)), 'm3/day') / magnitude(area, 'm2');
    with_unit(runoff / magnitude(precip_average(period, pr), 'mm'), '1')
);

-- Precipitation plus actual evapotranspiration.
-- unit: mm
-- source: Huntington et al. (2018)
-- note: evspsbl is positive where water evaporates, so for ERA5's e write -e.
water_cycle_intensity(period, pr, evspsbl) := precip_accumulation(period, pr) + precip_accumulation(period, evspsbl);

-- How unusual the mean flow in a window of months or days is, as a normal score. The baseline is given in years.
-- unit: 1
-- source: Vicente-Serrano et al. (2012)
-- note: It fits a log-logistic distribution by L-moments. xclim's default is the GEV by maximum likelihood, which gives other figures.
standardized_streamflow_index(period, rivo, window = 1, cal_start = NULL, cal_end = NULL) :=
    standardize(period, rolling_avg(window, avg(period, rivo)), 'loglogistic', cal_start, cal_end);

-- How unusual the mean level of groundwater in a window of months or days is, as a normal score. The baseline is given in years.
-- unit: 1
-- source: Bloomfield and Marchant (2013)
-- note: It fits a log-logistic distribution by L-moments. xclim's default is the GEV by maximum likelihood, which gives other figures.
standardized_groundwater_index(period, gwl, window = 1, cal_start = NULL, cal_end = NULL) :=
    standardize(period, rolling_avg(window, avg(period, gwl)), 'loglogistic', cal_start, cal_end);
