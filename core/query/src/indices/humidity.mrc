-- The pressure of saturated vapour over water, in Pa, by Sonntag's formula.
_saturation(tas) := (
    t := magnitude(tas, 'K');
    100 * exp(16.635794 - 6096.9385 / t - 0.02711193 * t + 1.673952e-5 * t ^ 2 + 2.433502 * ln(t))
);

-- The dew point for a pressure of vapour in Pa, by Buck's formula.
_dewpoint(vapour) := (
    f := ln(vapour / 611.21) / 17.502;
    with_unit((273.16 - 32.19 * f) / (1 - f), 'K')
);

-- Pressure of water vapour in saturated air.
-- unit: Pa
-- source: Sonntag (1990)
-- note: Like all the figures of humidity here, it is over liquid water, also below freezing.
saturation_vapor_pressure(tas) := with_unit(_saturation(tas), 'Pa');

-- Pressure of the water vapour, from specific humidity and air pressure.
-- unit: Pa
-- source: xclim
vapor_pressure(huss, ps) := (
    q := magnitude(huss, '1');
    with_unit(magnitude(ps, 'Pa') * q / (0.62198 + 0.37802 * q), 'Pa')
);

-- How far the pressure of the water vapour is below saturation.
-- unit: Pa
-- source: Sonntag (1990)
vapor_pressure_deficit(tas, hurs) := with_unit((1 - magnitude(hurs, '1')) * _saturation(tas), 'Pa');

-- Relative humidity, from temperature, specific humidity and air pressure.
-- unit: %
-- source: Sonntag (1990)
-- note: It is held between 0 and 100%. xclim's indicator is empty beyond those.
relative_humidity(tas, huss, ps) :=
    with_unit(least(greatest(100 * magnitude(vapor_pressure(huss, ps), 'Pa') / _saturation(tas), 0), 100), '%');

-- Relative humidity, from temperature and dew point.
-- unit: %
-- source: Sonntag (1990)
-- note: It is at most 100%. xclim's indicator is empty above that.
relative_humidity_from_dewpoint(tas, tdps) := with_unit(least(100 * _saturation(tdps) / _saturation(tas), 100), '%');

-- Specific humidity, from temperature, relative humidity and air pressure.
-- unit: 1
-- source: WMO (2008)
-- note: As in xclim, relative humidity is here the ratio of two mixing ratios. So this is not quite the inverse of relative_humidity.
specific_humidity(tas, hurs, ps) := (
    mixing := 0.62198 * magnitude(hurs, '1') * _saturation(tas) / (magnitude(ps, 'Pa') - _saturation(tas));
    with_unit(mixing / (1 + mixing), '1')
);

-- Specific humidity, from dew point and air pressure.
-- unit: 1
-- source: WMO (2008)
specific_humidity_from_dewpoint(tdps, ps) :=
    with_unit(0.62198 * _saturation(tdps) / (magnitude(ps, 'Pa') - 0.37802 * _saturation(tdps)), '1');

-- Dew point, from specific humidity and air pressure.
-- unit: K
-- source: Buck (1981)
dewpoint_from_specific_humidity(huss, ps) := _dewpoint(magnitude(vapor_pressure(huss, ps), 'Pa'));

-- Dew point, from temperature and relative humidity.
-- unit: K
-- source: Buck (1981)
dewpoint_from_relative_humidity(tas, hurs) := (
    t := magnitude(tas, 'K');
    _dewpoint(magnitude(hurs, '1') * 611.21 * exp(17.502 * (t - 273.16) / (t - 32.19)))
);

-- Heat index of the US National Weather Service: how hot humid air feels in the shade.
-- unit: degC
-- source: Rothfusz (1990)
-- note: At 20 °C and below it is the air's temperature, so that such steps do not count as missing. xclim's is empty there.
heat_index(tas, hurs) := (
    t := magnitude(tas, 'degF');
    h := magnitude(hurs, '%');
    mild := 1.1 * t - 10.3 + 0.047 * h;
    hot := -42.379 + 2.04901523 * t + 10.14333127 * h - 0.22475541 * t * h - 0.00683783 * t ^ 2 - 0.05481717 * h ^ 2
        + 0.00122874 * t ^ 2 * h + 0.00085282 * t * h ^ 2 - 0.00000199 * t ^ 2 * h ^ 2;
    correction := CASE
        WHEN h < 13 AND t BETWEEN 80 AND 112 THEN (h - 13) / 4 * sqrt(1 - abs(t - 95) / 17)
        WHEN h > 85 AND t BETWEEN 80 AND 87 THEN (h - 85) * (87 - t) / 50
        ELSE 0
    END;
    felt := CASE WHEN tas <= 20 degC THEN t WHEN (mild + t) / 2 < 80 THEN mild ELSE hot + correction END;
    convert(with_unit(felt, 'degF'), 'degC')
);

-- Canada's humidex: how hot humid air feels, from temperature and dew point.
-- unit: degC
-- source: Masterton and Richardson (1979)
humidex(tas, tdps) := (
    vapour := 6.112 * exp(5417.753 * (1 / 273.16 - 1 / magnitude(tdps, 'K')));
    with_unit(magnitude(tas, 'degC') + 5 / 9 * (vapour - 10), 'degC')
);
