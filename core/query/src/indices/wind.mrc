-- Days whose mean wind speed is below the threshold.
-- unit: days
-- source: xclim
calm_days(period, sfcWind, thresh = 2 m/s) := sum(period, daily_mean(sfcWind) < thresh);

-- Days whose mean wind speed reaches the threshold.
-- unit: days
-- source: xclim
windy_days(period, sfcWind, thresh = 10.8 m/s) := sum(period, daily_mean(sfcWind) >= thresh);

-- Highest of the days' mean wind speeds.
-- unit: m/s
-- source: xclim
sfcWind_max(period, sfcWind) := convert(max(period, daily_mean(sfcWind)), 'm/s');

-- Highest of the days' highest wind speeds.
-- unit: m/s
-- source: xclim
sfcWindmax_max(period, sfcWindmax) := convert(max(period, daily_max(sfcWindmax)), 'm/s');

-- Mean of the days' mean wind speeds.
-- unit: m/s
-- source: xclim
sfcWind_mean(period, sfcWind) := convert(avg(period, daily_mean(sfcWind)), 'm/s');

-- Mean of the days' highest wind speeds.
-- unit: m/s
-- source: xclim
sfcWindmax_mean(period, sfcWindmax) := convert(avg(period, daily_max(sfcWindmax)), 'm/s');

-- Lowest of the days' mean wind speeds.
-- unit: m/s
-- source: xclim
sfcWind_min(period, sfcWind) := convert(min(period, daily_mean(sfcWind)), 'm/s');

-- Lowest of the days' highest wind speeds.
-- unit: m/s
-- source: xclim
sfcWindmax_min(period, sfcWindmax) := convert(min(period, daily_max(sfcWindmax)), 'm/s');

-- Wind speed, from its eastward and northward parts.
-- unit: m/s
-- source: xclim
wind_speed_from_vector(uas, vas) := with_unit(sqrt(magnitude(uas, 'm/s') ^ 2 + magnitude(vas, 'm/s') ^ 2), 'm/s');

-- Direction that the wind comes from, clockwise from the north, from its eastward and northward parts.
-- unit: degree
-- source: xclim
-- note: A light wind has its direction too. xclim gives 0 for a wind below 0.5 m/s, and 360 for one from the north.
wind_direction_from_vector(uas, vas) := direction(-magnitude(uas, 'm/s'), -magnitude(vas, 'm/s'));

-- Wind speed at the height h, from that at the height h_r, by a power law.
-- unit: m/s
-- source: xclim
wind_profile(wind_speed, h, h_r, alpha = 1 / 7) :=
    with_unit(magnitude(wind_speed, 'm/s') * (magnitude(h, 'm') / magnitude(h_r, 'm')) ^ alpha, 'm/s');

-- Share of its rated power that an ideal turbine gives, from the wind speed at its hub.
-- unit: 1
-- source: Tobin et al. (2018)
wind_power_potential(wind_speed, air_density = 1.225 'kg m-3', cut_in = 3.5 m/s, rated = 13 m/s, cut_out = 25 m/s) := (
    v := magnitude(wind_speed, 'm/s') * cbrt(magnitude(air_density, 'kg m-3') / 1.225);
    least_cube := magnitude(cut_in, 'm/s') ^ 3;
    share := (v * v * v - least_cube) / (magnitude(rated, 'm/s') ^ 3 - least_cube);
    with_unit(least(greatest(share, 0), 1) * (v < magnitude(cut_out, 'm/s')), '1')
);

-- Canada's wind chill: how cold freezing air feels in the wind at 10 m.
-- unit: degC
-- source: Osczevski and Bluestein (2005); Mekis et al. (2015)
-- note: Above 0 °C it is the air's temperature, so that such steps do not count as missing. xclim's is empty there.
wind_chill_index(tas, sfcWind) := (
    t := magnitude(tas, 'degC');
    v := magnitude(sfcWind, 'km/h');
    felt := CASE
        WHEN tas > 0 degC THEN t
        WHEN v < 5 THEN t + v * (0.1345 * t - 1.59) / 5
        ELSE 13.12 + 0.6215 * t + (0.3965 * t - 11.37) * v ^ 0.16
    END;
    with_unit(felt, 'degC')
);
