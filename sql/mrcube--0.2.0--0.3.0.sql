-- What mrcube 0.3.0 adds. Once released, this file never changes: see docs/releasing.md.

-- Adding a cube to a rollup or a series takes time in step with its size.
ALTER FUNCTION mrcube_rollup_add(internal, mrcube) SUPPORT mrcube_cells_support;
ALTER FUNCTION mrcube_series_add(internal, timestamptz, mrcube) SUPPORT mrcube_cells_support;
