-- What mrcube 0.3.0 adds. Once released, this file never changes: see docs/releasing.md.

-- Adding a cube to a rollup or a series takes time in step with its size.
ALTER FUNCTION mrcube_rollup_add(internal, mrcube) SUPPORT mrcube_cells_support;
ALTER FUNCTION mrcube_series_add(internal, timestamptz, mrcube) SUPPORT mrcube_cells_support;

CREATE FUNCTION zonal_series_figures(
    series mrcube_series, regions mrcube_region[], statistics text[], rule text DEFAULT 'center',
    during tstzrange DEFAULT NULL
) RETURNS TABLE (ts timestamptz, zone integer, figures float8[])
LANGUAGE c IMMUTABLE PARALLEL SAFE SUPPORT mrcube_series_support AS 'MODULE_PATHNAME', 'mrcube_zonal_series_figures';
COMMENT ON FUNCTION zonal_series_figures(mrcube_series, mrcube_region[], text[], text, tstzrange) IS
    'any list of statistics, medians and modes among them, for each snapshot of a series and each region';

-- Formulas read the tables that they name, which may be temporary or views, so no parallel worker runs them.
CREATE FUNCTION calc_zones(
    formula text, regions mrcube_region[], rule text DEFAULT 'area', during tstzrange DEFAULT NULL,
    timezone text DEFAULT 'UTC', missing float8 DEFAULT 0
) RETURNS TABLE (ts timestamptz, zone integer, result text, count float8, sum float8, avg float8, coverage float8)
LANGUAGE c STABLE COST 100000 AS 'MODULE_PATHNAME', 'mrcube_calc_zones';
COMMENT ON FUNCTION calc_zones(text, mrcube_region[], text, tstzrange, text, float8) IS
    'works a formula over time out for each cell of the tables that it names, and averages it over each region';

CREATE FUNCTION calc_figures(
    formula text, regions mrcube_region[], statistics text[], rule text DEFAULT 'area', during tstzrange DEFAULT NULL,
    timezone text DEFAULT 'UTC', missing float8 DEFAULT 0
) RETURNS TABLE (ts timestamptz, zone integer, result text, figures float8[])
LANGUAGE c STABLE COST 100000 AS 'MODULE_PATHNAME', 'mrcube_calc_figures';
COMMENT ON FUNCTION calc_figures(text, mrcube_region[], text[], text, tstzrange, text, float8) IS
    'as calc_zones, with any list of statistics, such as max or median';

CREATE FUNCTION calc_points(
    formula text, points point[], method text DEFAULT 'nearest', during tstzrange DEFAULT NULL,
    timezone text DEFAULT 'UTC', missing float8 DEFAULT 0
) RETURNS TABLE (ts timestamptz, point integer, result text, value float8)
LANGUAGE c STABLE COST 100000 AS 'MODULE_PATHNAME', 'mrcube_calc_points';
COMMENT ON FUNCTION calc_points(text, point[], text, tstzrange, text, float8) IS
    'the value of a formula over time at each point';

CREATE FUNCTION calc_cubes(
    formula text, within mrcube_region DEFAULT NULL, during tstzrange DEFAULT NULL, timezone text DEFAULT 'UTC',
    missing float8 DEFAULT 0
) RETURNS TABLE (ts timestamptz, result text, cube mrcube)
LANGUAGE c STABLE COST 100000 ROWS 100 AS 'MODULE_PATHNAME', 'mrcube_calc_cubes';
COMMENT ON FUNCTION calc_cubes(text, mrcube_region, tstzrange, text, float8) IS
    'a cube for each result and step of a formula over time, with the cells that touch a region, or all';

CREATE FUNCTION calc_plan(
    formula text, regions mrcube_region[], rule text DEFAULT 'area', during tstzrange DEFAULT NULL,
    timezone text DEFAULT 'UTC', missing float8 DEFAULT 0
) RETURNS TABLE (input text, time_level text, space_level integer, reads bigint)
LANGUAGE c STABLE COST 10000 ROWS 4 AS 'MODULE_PATHNAME', 'mrcube_calc_plan';
COMMENT ON FUNCTION calc_plan(text, mrcube_region[], text, tstzrange, text, float8) IS
    'how many stored values calc_zones would read of each input';
