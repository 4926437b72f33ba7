-- x where a condition holds. A logarithm or a power of it then costs nothing where none of some neighbours meets it.
_only(x, condition) := CASE WHEN condition THEN x END;

-- A power of a number that is not negative. It is quicker than ^, and powers of one base share its logarithm.
_power(x, exponent) := exp(exponent * ln(greatest(x, 1e-300)));

-- The relative humidity at noon, in percent.
_noon_humidity(hurs) := least(greatest(magnitude(daily_noon(hurs), '%'), 0), 100);

-- The moisture of fine fuel, in percent, for its code.
_fuel_moisture(ffmc) := 147.2 * (101 - ffmc) / (59.5 + ffmc);

-- The moisture of fine fuel after a day's rain in mm, of which the canopy holds back the first 0.5.
_wetted_fuel(moisture, rain) := (
    net := _only(rain - 0.5, rain > 0.5);
    soaked := 42.5 * net * (1 - exp(-6.93 / net)) * exp(_only(-100 / (251 - moisture), rain > 0.5));
    extra := 0.0015 * sqrt(net) * greatest(moisture - 150, 0) ^ 2;
    CASE WHEN rain > 0.5 THEN least(moisture + soaked + extra, 250) WHEN rain <= 0.5 THEN moisture END
);

-- The share of its way to the air's moisture that fine fuel has not gone after a day.
_left_to_goal(brake, breeze, warmth) :=
    exp(warmth * (0.424 * (1 - _power(brake, 1.7)) + breeze * (1 - ((brake ^ 2) ^ 2) ^ 2)));

-- Fine Fuel Moisture Code of the Canadian system: how dry the litter is. It starts from ffmc0 with the record.
-- unit: 1
-- source: Van Wagner and Pickett (1985)
-- note: The system takes the weather of noon. Daily data is used as it is, and daily means understate the danger. After a missing day, the code stays empty.
fine_fuel_moisture_code(tas, pr, sfcWind, hurs, ffmc0 = 85) := (
    t := magnitude(daily_noon(tas), 'degC');
    h := _noon_humidity(hurs);
    breeze := 0.0694 * sqrt(magnitude(daily_noon(sfcWind), 'km/h'));
    damp := exp((h - 100) / 10);
    cool := 0.18 * (21.1 - t) * (1 - exp(-0.115 * h));
    dries_to := 0.942 * _power(h, 0.679) + 11 * damp + cool;
    wets_to := 0.618 * _power(h, 0.753) + 10 * damp + cool;
    warmth := -0.581 * ln(10) * exp(0.0365 * t);
    left_in_drying := _left_to_goal(h / 100, breeze, warmth);
    left_in_wetting := _left_to_goal(1 - h / 100, breeze, warmth);
    code := carry(all, ffmc0, (
        before := _wetted_fuel(_fuel_moisture(previous), magnitude(total(day, pr), 'mm'));
        goal := least(greatest(before, wets_to), dries_to);
        after := goal + (before - goal) * CASE WHEN before > dries_to THEN left_in_drying ELSE left_in_wetting END;
        least(greatest(59.5 * (250 - after) / (147.2 + after), 0), 101)
    ));
    with_unit(code, '1')
);

-- The one of twelve numbers that is of the step's month.
_of_month(m1, m2, m3, m4, m5, m6, m7, m8, m9, m10, m11, m12) := CASE month()
    WHEN 1 THEN m1 WHEN 2 THEN m2 WHEN 3 THEN m3 WHEN 4 THEN m4 WHEN 5 THEN m5 WHEN 6 THEN m6
    WHEN 7 THEN m7 WHEN 8 THEN m8 WHEN 9 THEN m9 WHEN 10 THEN m10 WHEN 11 THEN m11 ELSE m12
END;

-- The hours of a day in which duff dries, for five belts of latitude.
_drying_hours(lat) := CASE
    WHEN lat >= 30 THEN _of_month(6.5, 7.5, 9, 12.8, 13.9, 13.9, 12.4, 10.9, 9.4, 8, 7, 6)
    WHEN lat >= 15 THEN _of_month(7.9, 8.4, 8.9, 9.5, 9.9, 10.2, 10.1, 9.7, 9.1, 8.6, 8.1, 7.8)
    WHEN lat >= -15 THEN 9
    WHEN lat >= -30 THEN _of_month(10.1, 9.6, 9.1, 8.5, 8.1, 7.8, 7.9, 8.3, 8.9, 9.4, 9.9, 10.2)
    WHEN lat < -30 THEN _of_month(11.5, 10.5, 9.2, 7.9, 6.8, 6.2, 6.5, 7.4, 8.7, 10, 11.2, 11.8)
END;

-- Duff Moisture Code of the Canadian system: how dry the loose organic layer is. It starts from dmc0 with the record.
-- unit: 1
-- source: Van Wagner and Pickett (1985); the days' lengths by latitude are those of xclim
-- note: It runs through the winter, as xclim's does by default. Daily data is taken for the weather of noon. After a missing day, the code stays empty.
duff_moisture_code(tas, pr, hurs, lat = latitude(), dmc0 = 6) := (
    rain := magnitude(total(day, pr), 'mm');
    net := 0.92 * rain - 1.27;
    warmth := greatest(magnitude(daily_noon(tas), 'degC') + 1.1, 0);
    drying := 0.0001894 * warmth * (100 - _noon_humidity(hurs)) * _drying_hours(lat);
    code := carry(all, dmc0, (
        wetted := _only(previous, rain > 1.5);
        slope := CASE
            WHEN wetted <= 33 THEN 100 / (0.5 + 0.3 * wetted)
            WHEN wetted <= 65 THEN 14 - 1.3 * ln(wetted)
            ELSE 6.2 * ln(wetted) - 17.2
        END;
        moisture := 280 * exp(-0.023 * wetted) + 1000 * net / (48.77 + slope * net);
        CASE WHEN rain <= 1.5 THEN previous ELSE greatest(43.43 * (5.6348 - ln(moisture)), 0) END + drying
    ));
    with_unit(code, '1')
);

-- What the length of the day adds to the evaporation of the Drought Code, for three belts of latitude.
_seasonal_drying(lat) := CASE
    WHEN lat >= 15 THEN _of_month(-1.6, -1.6, -1.6, 0.9, 3.8, 5.8, 6.4, 5, 2.4, 0.4, -1.6, -1.6)
    WHEN lat >= -15 THEN 1.39
    WHEN lat < -15 THEN _of_month(6.4, 5, 2.4, 0.4, -1.6, -1.6, -1.6, -1.6, -1.6, 0.9, 3.8, 5.8)
END;

-- Drought Code of the Canadian system: how dry the deep organic layer is. It starts from dc0 with the record.
-- unit: 1
-- source: Van Wagner and Pickett (1985); the days' lengths by latitude are those of xclim
-- note: It runs through the winter, as xclim's does by default. Daily data is taken for the weather of noon. After a missing day, the code stays empty.
drought_code(tas, pr, lat = latitude(), dc0 = 15) := (
    rain := magnitude(total(day, pr), 'mm');
    gain := 3.937 * (0.83 * rain - 1.27) / 800;
    drying := greatest(0.36 * greatest(magnitude(daily_noon(tas), 'degC') + 2.8, 0) + _seasonal_drying(lat), 0) / 2;
    code := carry(all, dc0, (
        wetted := _only(previous, rain > 2.8);
        CASE WHEN rain <= 2.8 THEN previous ELSE greatest(-400 * ln(exp(wetted / -400) + gain), 0) END + drying
    ));
    with_unit(code, '1')
);

-- Initial Spread Index of the Canadian system: how fast a fire would spread, from the wind and the Fine Fuel Moisture Code.
-- unit: 1
-- source: Van Wagner and Pickett (1985)
initial_spread_index(tas, pr, sfcWind, hurs, ffmc0 = 85) := (
    moisture := _fuel_moisture(fine_fuel_moisture_code(tas, pr, sfcWind, hurs, ffmc0));
    wind := magnitude(daily_noon(sfcWind), 'km/h');
    with_unit(19.1152 * exp(0.05039 * wind - 0.1386 * moisture) * (1 + _power(moisture, 5.31) / 4.93e7), '1')
);

-- Buildup Index of the Canadian system: how much fuel could burn, from the Duff Moisture Code and the Drought Code.
-- unit: 1
-- source: Van Wagner and Pickett (1985)
build_up_index(tas, pr, hurs, lat = latitude(), dmc0 = 6, dc0 = 15) := (
    dmc := duff_moisture_code(tas, pr, hurs, lat, dmc0);
    dc := drought_code(tas, pr, lat, dc0);
    share := 0.8 * dc / (dmc + 0.4 * dc);
    bui := CASE
        WHEN dmc = 0 THEN 0
        WHEN share >= 1 THEN share * dmc
        ELSE greatest(dmc - (1 - share) * (0.92 + _power(_only(0.0114 * dmc, share < 1), 1.7)), 0)
    END;
    with_unit(bui, '1')
);

-- Fire Weather Index of the Canadian system: how intense a fire would be.
-- unit: 1
-- source: Van Wagner and Pickett (1985)
-- note: The system takes the weather of noon. Daily data is used as it is, and daily means understate the danger. Rain is that of the calendar day. The codes start with the record, and run through the winter. After a missing day it stays empty, so fill gaps first, as `coalesce(tas, lag(tas))` does.
fire_weather_index(tas, pr, sfcWind, hurs, lat = latitude(), ffmc0 = 85, dmc0 = 6, dc0 = 15) := (
    bui := build_up_index(tas, pr, hurs, lat, dmc0, dc0);
    fuel := coalesce(
        0.626 * _power(_only(bui, bui <= 80), 0.809) + 2, 1000 / (25 + 108.64 * exp(-0.023 * _only(bui, bui > 80)))
    );
    intensity := 0.1 * initial_spread_index(tas, pr, sfcWind, hurs, ffmc0) * fuel;
    scaled := exp(2.72 * exp(0.647 * ln(0.434 * ln(_only(intensity, intensity > 1)))));
    with_unit(coalesce(scaled, intensity), '1')
);

-- Fire Weather Index of the Canadian system, under xclim's name.
-- unit: 1
-- source: Van Wagner and Pickett (1985)
-- note: xclim gives six results at once. The other five are drought_code, duff_moisture_code, fine_fuel_moisture_code, initial_spread_index and build_up_index.
cffwis_indices(tas, pr, sfcWind, hurs, lat = latitude(), ffmc0 = 85, dmc0 = 6, dc0 = 15) :=
    fire_weather_index(tas, pr, sfcWind, hurs, lat, ffmc0, dmc0, dc0);

-- Daily Severity Rating of the Canadian system: how hard a fire would be to control. Unlike the index, it may be averaged.
-- unit: 1
-- source: Van Wagner and Pickett (1985)
daily_severity_rating(tas, pr, sfcWind, hurs, lat = latitude(), ffmc0 = 85, dmc0 = 6, dc0 = 15) :=
    with_unit(0.0272 * fire_weather_index(tas, pr, sfcWind, hurs, lat, ffmc0, dmc0, dc0) ^ 1.77, '1');

-- 1 in the fire season, and else 0. It starts after some days in a row with a warm noon, and ends after as many with a cold one.
-- unit: 1 or 0
-- source: Wotton and Flannigan (1993)
-- note: This is xclim's default method, WF93, which takes no account of snow. The record starts outside the season.
fire_season(tas, temp_start_thresh = 12 degC, temp_end_thresh = 5 degC, temp_condition_days = 3) := (
    t := daily_noon(tas);
    starts := lag(rolling_min(temp_condition_days, t)) > temp_start_thresh;
    ends := lag(rolling_max(temp_condition_days, t)) < temp_end_thresh;
    is_on := carry(all, 0, CASE WHEN ends THEN 0 WHEN starts THEN 1 ELSE previous END);
    with_unit(CASE WHEN t IS NOT NULL THEN coalesce(is_on, 0) END, '1')
);

-- Keetch-Byram Drought Index: the water that the soil lacks, from 0 to 203.2 mm. It starts from kbdi0 with the record.
-- unit: mm
-- source: Keetch and Byram (1968); Finkele et al. (2006)
-- note: pr_annual is the normal rate of precipitation, such as 800 mm/year or normal(all, total(day, pr), 1991, 2020). After a missing day, the index stays empty.
keetch_byram_drought_index(pr, tasmax, pr_annual, kbdi0 = 0 mm) := (
    rain := magnitude(total(day, pr), 'mm');
    of_spell := carry(all, 0, (rain > 0) * (previous + rain));
    net := greatest(least(rain, of_spell - 5), 0);
    heat := 0.968 * exp(0.0875 * magnitude(daily_max(tasmax), 'degC') + 1.5552) - 8.3;
    pace := 0.001 * heat / (1 + 10.88 * exp(-0.00173 * magnitude(pr_annual, 'mm/year')));
    start := magnitude(kbdi0, 'mm');
    with_unit(carry(all, start, least(greatest(previous + (203.2 - previous) * pace - net, 0), 203.2)), 'mm')
);

-- Griffiths' x of the event that ended some days ago, or 1 if none did. An event is a run of days with over 2 mm, as far as it is within the last 20 days. A day's rank orders the days by rain and then by time, and ends in the day's number.
_event_dryness(rain, ago) := (
    wet := coalesce(rain > 2, 0);
    today := carry(all, 0, previous + (wet >= 0));
    rank := 1e6 * round(1e5 * rain) + today;
    fallen := least(carry(all, 0, CASE WHEN wet THEN previous + rain ELSE 0 END), rolling_sum(20 - ago, wet * rain));
    peak := least(carry(all, 0, CASE WHEN wet THEN greatest(previous, rank) ELSE 0 END), rolling_max(20 - ago, rank));
    age := (today - peak % 1e6 + ago + 1) ^ 1.3;
    lag(CASE WHEN wet AND (ago = 0 OR lead(wet) = 0) THEN age / (age + fallen - 2) ELSE 1 END, ago)
);

-- The least of Griffiths' x among the events that ended on five days in a row.
_least_dryness(rain, ago) := least(
    _event_dryness(rain, ago), _event_dryness(rain, ago + 1), _event_dryness(rain, ago + 2),
    _event_dryness(rain, ago + 3), _event_dryness(rain, ago + 4)
);

-- Griffiths' drought factor: how much of the fuel could burn, from 0 to 10, by the soil's lack of water and the rain of 20 days.
-- unit: 1
-- source: Griffiths (1999); Finkele et al. (2006)
-- note: smd is a depth of water, such as keetch_byram_drought_index. The limit is xclim's default, xlim.
griffiths_drought_factor(pr, smd) := (
    rain := magnitude(total(day, pr), 'mm');
    deficit := magnitude(daily_mean(smd), 'mm');
    most := CASE WHEN deficit < 20 THEN 1 / (1 + 0.1135 * deficit) ELSE 75 / (270.525 - 1.267 * deficit) END;
    x := least(
        most, _least_dryness(rain, 0), _least_dryness(rain, 5), _least_dryness(rain, 10), _least_dryness(rain, 15)
    );
    factor := 10.5 * (1 - exp(-(deficit + 30) / 40)) * (41 * x ^ 2 + x) / (40 * x ^ 2 + x + 1);
    with_unit(CASE WHEN rolling_max(20, rain) IS NOT NULL THEN least(factor, 10) END, '1')
);

-- McArthur's Forest Fire Danger Index, Mark 5.
-- unit: 1
-- source: Noble et al. (1980)
-- note: Of hourly humidity and wind it takes the daily means. For the afternoon's danger, pass min(day, hurs) and max(day, sfcWind).
mcarthur_forest_fire_danger_index(drought_factor, tasmax, hurs, sfcWind) := (
    t := magnitude(daily_max(tasmax), 'degC');
    h := magnitude(daily_mean(hurs), '%');
    wind := magnitude(daily_mean(sfcWind), 'km/h');
    with_unit(daily_mean(drought_factor) ^ 0.987 * exp(0.0338 * t - 0.0345 * h + 0.0234 * wind + 0.243147), '1')
);
