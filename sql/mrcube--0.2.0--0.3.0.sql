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
