-- The mean of monthly values over the period's years, in one month. The thirteenth is January.
_in_month(period, x, number) := avg(period, x) FILTER (WHERE month() = mod(number - 1, 12) + 1);

-- The period's climatology: for each month, the mean in the month that is `ahead` of it. December is followed by January.
_climatology(period, x, ahead = 0) := CASE _on_days(month(), x)
    WHEN 1 THEN _in_month(period, x, 1 + ahead) WHEN 2 THEN _in_month(period, x, 2 + ahead)
    WHEN 3 THEN _in_month(period, x, 3 + ahead) WHEN 4 THEN _in_month(period, x, 4 + ahead)
    WHEN 5 THEN _in_month(period, x, 5 + ahead) WHEN 6 THEN _in_month(period, x, 6 + ahead)
    WHEN 7 THEN _in_month(period, x, 7 + ahead) WHEN 8 THEN _in_month(period, x, 8 + ahead)
    WHEN 9 THEN _in_month(period, x, 9 + ahead) WHEN 10 THEN _in_month(period, x, 10 + ahead)
    WHEN 11 THEN _in_month(period, x, 11 + ahead) WHEN 12 THEN _in_month(period, x, 12 + ahead) END;

-- The sum of the climatology over each month and the next two.
_quarters(period, x) := _climatology(period, x) + _climatology(period, x, 1) + _climatology(period, x, 2);

-- The sample deviation of the climatology's twelve months.
_seasonality(period, x) := stddev_pop(period, _climatology(period, x)) * sqrt(12 / 11);

-- Each month's mean in °C.
_monthly_degrees(t) := magnitude(avg(month, t), 'degC');

-- Each month's precipitation in millimetres.
_monthly_mm(pr) := magnitude(total(month, pr), 'mm');

-- The mean temperature of each three months.
_quarter_warmth(period, tas) := with_unit(_quarters(period, _monthly_degrees(tas)) / 3, 'degC');

-- The precipitation of each three months.
_quarter_rain(period, pr) := _quarters(period, _monthly_mm(pr));

-- Annual mean temperature.
-- unit: degC
-- source: WorldClim; biovars in R's dismo
-- note: All 19 take hours, days or months. The period is a year, or several, whose monthly climatology is then used. dismo takes the middle of the extremes for tas.
bio1(period, tas) := with_unit(avg(period, _monthly_degrees(tas)), 'degC');

-- Mean daily range of temperature.
-- unit: K
-- source: WorldClim; biovars in R's dismo
bio2(period, tasmin, tasmax) := with_unit(
    avg(period, _monthly_degrees(daily_max(tasmax, month)) - _monthly_degrees(daily_min(tasmin, month))), 'delta_K');

-- Isothermality: the daily range of temperature as a share of the annual range.
-- unit: %
-- source: WorldClim; biovars in R's dismo
bio3(period, tasmin, tasmax) := convert(bio2(period, tasmin, tasmax) / bio7(period, tasmin, tasmax), '%');

-- Seasonality of temperature: 100 times the standard deviation of the monthly means in °C.
-- unit: 1
-- source: WorldClim; biovars in R's dismo
-- note: ANUCLIM and xclim's P4 give a coefficient of variation instead.
bio4(period, tas) := with_unit(100 * _seasonality(period, _monthly_degrees(tas)), '1');

-- Mean daily maximum temperature of the warmest month.
-- unit: degC
-- source: WorldClim; biovars in R's dismo
-- note: Monthly data must be means of the daily extremes. Given days, xclim's P5 and P6 take the extreme day, not the month.
bio5(period, tasmax) :=
    with_unit(max(period, _climatology(period, _monthly_degrees(daily_max(tasmax, month)))), 'degC');

-- Mean daily minimum temperature of the coldest month.
-- unit: degC
-- source: WorldClim; biovars in R's dismo
bio6(period, tasmin) :=
    with_unit(min(period, _climatology(period, _monthly_degrees(daily_min(tasmin, month)))), 'degC');

-- Annual range of temperature: bio5 less bio6.
-- unit: K
-- source: WorldClim; biovars in R's dismo
bio7(period, tasmin, tasmax) := convert(bio5(period, tasmax) - bio6(period, tasmin), 'K');

-- Mean temperature of the wettest three months.
-- unit: degC
-- source: WorldClim; biovars in R's dismo
-- note: Three months may wrap round from the period's December to its January, as in dismo. xclim's reach back into the year before, and of days it takes 13 weeks.
bio8(period, tas, pr) := at_max(period, _quarter_warmth(period, tas), _quarter_rain(period, pr));

-- Mean temperature of the driest three months.
-- unit: degC
-- source: WorldClim; biovars in R's dismo
bio9(period, tas, pr) := at_min(period, _quarter_warmth(period, tas), _quarter_rain(period, pr));

-- Mean temperature of the warmest three months.
-- unit: degC
-- source: WorldClim; biovars in R's dismo
bio10(period, tas) := max(period, _quarter_warmth(period, tas));

-- Mean temperature of the coldest three months.
-- unit: degC
-- source: WorldClim; biovars in R's dismo
bio11(period, tas) := min(period, _quarter_warmth(period, tas));

-- Annual precipitation.
-- unit: mm
-- source: WorldClim; biovars in R's dismo
bio12(period, pr) := with_unit(4 * avg(period, _quarter_rain(period, pr)), 'mm');

-- Precipitation of the wettest month.
-- unit: mm
-- source: WorldClim; biovars in R's dismo
bio13(period, pr) := with_unit(max(period, _climatology(period, _monthly_mm(pr))), 'mm');

-- Precipitation of the driest month.
-- unit: mm
-- source: WorldClim; biovars in R's dismo
bio14(period, pr) := with_unit(min(period, _climatology(period, _monthly_mm(pr))), 'mm');

-- Seasonality of precipitation: the coefficient of variation of the monthly totals.
-- unit: %
-- source: WorldClim; biovars in R's dismo
-- note: 1 mm is added to each month, as in dismo. xclim's P15 adds none.
bio15(period, pr) := with_unit(100 * _seasonality(period, _monthly_mm(pr)) / (1 + avg(period, _monthly_mm(pr))), '%');

-- Precipitation of the wettest three months.
-- unit: mm
-- source: WorldClim; biovars in R's dismo
bio16(period, pr) := with_unit(max(period, _quarter_rain(period, pr)), 'mm');

-- Precipitation of the driest three months.
-- unit: mm
-- source: WorldClim; biovars in R's dismo
bio17(period, pr) := with_unit(min(period, _quarter_rain(period, pr)), 'mm');

-- Precipitation of the warmest three months.
-- unit: mm
-- source: WorldClim; biovars in R's dismo
bio18(period, pr, tas) := with_unit(at_max(period, _quarter_rain(period, pr), _quarter_warmth(period, tas)), 'mm');

-- Precipitation of the coldest three months.
-- unit: mm
-- source: WorldClim; biovars in R's dismo
bio19(period, pr, tas) := with_unit(at_min(period, _quarter_rain(period, pr), _quarter_warmth(period, tas)), 'mm');
