-- What mrcube 0.2.0 adds. Once released, this file never changes: see docs/releasing.md.

-- Order and seeded hashes
--
-- Boxes, polygons and text cast to regions implicitly, and would borrow a plain < from them. So the
-- operators have names that nothing else asks for. Sorts and indexes find them by their class.

CREATE FUNCTION mrcube_cmp(mrcube, mrcube) RETURNS integer
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_cmp';
COMMENT ON FUNCTION mrcube_cmp(mrcube, mrcube) IS 'b-tree support';

CREATE FUNCTION mrcube_lt(mrcube, mrcube) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_lt';
COMMENT ON FUNCTION mrcube_lt(mrcube, mrcube) IS 'implements #<#';

CREATE FUNCTION mrcube_le(mrcube, mrcube) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_le';
COMMENT ON FUNCTION mrcube_le(mrcube, mrcube) IS 'implements #<=#';

CREATE FUNCTION mrcube_ge(mrcube, mrcube) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_ge';
COMMENT ON FUNCTION mrcube_ge(mrcube, mrcube) IS 'implements #>=#';

CREATE FUNCTION mrcube_gt(mrcube, mrcube) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_gt';
COMMENT ON FUNCTION mrcube_gt(mrcube, mrcube) IS 'implements #>#';

CREATE OPERATOR #<# (
    LEFTARG = mrcube, RIGHTARG = mrcube, FUNCTION = mrcube_lt, COMMUTATOR = #>#, NEGATOR = #>=#
);
CREATE OPERATOR #<=# (
    LEFTARG = mrcube, RIGHTARG = mrcube, FUNCTION = mrcube_le, COMMUTATOR = #>=#, NEGATOR = #>#
);
CREATE OPERATOR #>=# (
    LEFTARG = mrcube, RIGHTARG = mrcube, FUNCTION = mrcube_ge, COMMUTATOR = #<=#, NEGATOR = #<#
);
CREATE OPERATOR #># (
    LEFTARG = mrcube, RIGHTARG = mrcube, FUNCTION = mrcube_gt, COMMUTATOR = #<#, NEGATOR = #<=#
);
CREATE OPERATOR CLASS mrcube_ops DEFAULT FOR TYPE mrcube USING btree AS
    OPERATOR 1 #<#, OPERATOR 2 #<=#, OPERATOR 3 =, OPERATOR 4 #>=#, OPERATOR 5 #>#,
    FUNCTION 1 mrcube_cmp(mrcube, mrcube);

CREATE FUNCTION mrcube_hash_extended(mrcube, bigint) RETURNS bigint
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_hash_extended';
COMMENT ON FUNCTION mrcube_hash_extended(mrcube, bigint) IS 'hash support';
ALTER OPERATOR FAMILY mrcube_ops USING hash ADD FUNCTION 2 mrcube_hash_extended(mrcube, bigint);

CREATE FUNCTION mrcube_grid_cmp(mrcube_grid, mrcube_grid) RETURNS integer
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_cmp';
COMMENT ON FUNCTION mrcube_grid_cmp(mrcube_grid, mrcube_grid) IS 'b-tree support';

CREATE FUNCTION mrcube_grid_lt(mrcube_grid, mrcube_grid) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_lt';
COMMENT ON FUNCTION mrcube_grid_lt(mrcube_grid, mrcube_grid) IS 'implements #<#';

CREATE FUNCTION mrcube_grid_le(mrcube_grid, mrcube_grid) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_le';
COMMENT ON FUNCTION mrcube_grid_le(mrcube_grid, mrcube_grid) IS 'implements #<=#';

CREATE FUNCTION mrcube_grid_ge(mrcube_grid, mrcube_grid) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_ge';
COMMENT ON FUNCTION mrcube_grid_ge(mrcube_grid, mrcube_grid) IS 'implements #>=#';

CREATE FUNCTION mrcube_grid_gt(mrcube_grid, mrcube_grid) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_gt';
COMMENT ON FUNCTION mrcube_grid_gt(mrcube_grid, mrcube_grid) IS 'implements #>#';

CREATE OPERATOR #<# (
    LEFTARG = mrcube_grid, RIGHTARG = mrcube_grid, FUNCTION = mrcube_grid_lt, COMMUTATOR = #>#, NEGATOR = #>=#
);
CREATE OPERATOR #<=# (
    LEFTARG = mrcube_grid, RIGHTARG = mrcube_grid, FUNCTION = mrcube_grid_le, COMMUTATOR = #>=#, NEGATOR = #>#
);
CREATE OPERATOR #>=# (
    LEFTARG = mrcube_grid, RIGHTARG = mrcube_grid, FUNCTION = mrcube_grid_ge, COMMUTATOR = #<=#, NEGATOR = #<#
);
CREATE OPERATOR #># (
    LEFTARG = mrcube_grid, RIGHTARG = mrcube_grid, FUNCTION = mrcube_grid_gt, COMMUTATOR = #<#, NEGATOR = #<=#
);
CREATE OPERATOR CLASS mrcube_grid_ops DEFAULT FOR TYPE mrcube_grid USING btree AS
    OPERATOR 1 #<#, OPERATOR 2 #<=#, OPERATOR 3 =, OPERATOR 4 #>=#, OPERATOR 5 #>#,
    FUNCTION 1 mrcube_grid_cmp(mrcube_grid, mrcube_grid);

CREATE FUNCTION mrcube_grid_hash_extended(mrcube_grid, bigint) RETURNS bigint
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_hash_extended';
COMMENT ON FUNCTION mrcube_grid_hash_extended(mrcube_grid, bigint) IS 'hash support';
ALTER OPERATOR FAMILY mrcube_grid_ops USING hash ADD FUNCTION 2 mrcube_grid_hash_extended(mrcube_grid, bigint);

CREATE FUNCTION mrcube_region_cmp(mrcube_region, mrcube_region) RETURNS integer
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_cmp';
COMMENT ON FUNCTION mrcube_region_cmp(mrcube_region, mrcube_region) IS 'b-tree support';

CREATE FUNCTION mrcube_region_lt(mrcube_region, mrcube_region) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_lt';
COMMENT ON FUNCTION mrcube_region_lt(mrcube_region, mrcube_region) IS 'implements #<#';

CREATE FUNCTION mrcube_region_le(mrcube_region, mrcube_region) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_le';
COMMENT ON FUNCTION mrcube_region_le(mrcube_region, mrcube_region) IS 'implements #<=#';

CREATE FUNCTION mrcube_region_ge(mrcube_region, mrcube_region) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_ge';
COMMENT ON FUNCTION mrcube_region_ge(mrcube_region, mrcube_region) IS 'implements #>=#';

CREATE FUNCTION mrcube_region_gt(mrcube_region, mrcube_region) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_gt';
COMMENT ON FUNCTION mrcube_region_gt(mrcube_region, mrcube_region) IS 'implements #>#';

CREATE OPERATOR #<# (
    LEFTARG = mrcube_region, RIGHTARG = mrcube_region, FUNCTION = mrcube_region_lt, COMMUTATOR = #>#, NEGATOR = #>=#
);
CREATE OPERATOR #<=# (
    LEFTARG = mrcube_region, RIGHTARG = mrcube_region, FUNCTION = mrcube_region_le, COMMUTATOR = #>=#, NEGATOR = #>#
);
CREATE OPERATOR #>=# (
    LEFTARG = mrcube_region, RIGHTARG = mrcube_region, FUNCTION = mrcube_region_ge, COMMUTATOR = #<=#, NEGATOR = #<#
);
CREATE OPERATOR #># (
    LEFTARG = mrcube_region, RIGHTARG = mrcube_region, FUNCTION = mrcube_region_gt, COMMUTATOR = #<#, NEGATOR = #<=#
);
CREATE OPERATOR CLASS mrcube_region_ops DEFAULT FOR TYPE mrcube_region USING btree AS
    OPERATOR 1 #<#, OPERATOR 2 #<=#, OPERATOR 3 =, OPERATOR 4 #>=#, OPERATOR 5 #>#,
    FUNCTION 1 mrcube_region_cmp(mrcube_region, mrcube_region);

CREATE FUNCTION mrcube_region_hash_extended(mrcube_region, bigint) RETURNS bigint
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_hash_extended';
COMMENT ON FUNCTION mrcube_region_hash_extended(mrcube_region, bigint) IS 'hash support';
ALTER OPERATOR FAMILY mrcube_region_ops USING hash ADD FUNCTION 2 mrcube_region_hash_extended(mrcube_region, bigint);

-- PostgreSQL has = for boxes but no <>. This keeps them from borrowing the regions', which disagrees with it.
CREATE FUNCTION mrcube_box_ne(box, box) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_box_ne';
COMMENT ON FUNCTION mrcube_box_ne(box, box) IS 'implements <>';
CREATE OPERATOR <> (
    LEFTARG = box, RIGHTARG = box, FUNCTION = mrcube_box_ne, COMMUTATOR = <>, RESTRICT = neqsel, JOIN = neqjoinsel
);

-- Regions

CREATE FUNCTION mrcube_region(json) RETURNS mrcube_region
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_region_of_text';
COMMENT ON FUNCTION mrcube_region(json) IS 'the region that GeoJSON describes';

CREATE FUNCTION mrcube_region(jsonb) RETURNS mrcube_region
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_region_of_jsonb';
COMMENT ON FUNCTION mrcube_region(jsonb) IS 'the region that GeoJSON describes';

CREATE CAST (json AS mrcube_region) WITH FUNCTION mrcube_region(json);
CREATE CAST (jsonb AS mrcube_region) WITH FUNCTION mrcube_region(jsonb);

CREATE FUNCTION mrcube_unwrap(region mrcube_region) RETURNS mrcube_region
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_unwrap';
COMMENT ON FUNCTION mrcube_unwrap(mrcube_region) IS 'the region whose edges take the short way round the Earth';

-- Costs

CREATE FUNCTION mrcube_zones_support(internal) RETURNS internal
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_zones_support';
COMMENT ON FUNCTION mrcube_zones_support(internal) IS
    'planner support for a function that reads along the outlines of zones';

CREATE FUNCTION mrcube_stats_support(internal) RETURNS internal
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_stats_support';
COMMENT ON FUNCTION mrcube_stats_support(internal) IS
    'planner support for a function that needs more than the sums of zones';

CREATE FUNCTION mrcube_cells_support(internal) RETURNS internal
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_cells_support';
COMMENT ON FUNCTION mrcube_cells_support(internal) IS
    'planner support for a function that goes through all the cells';

CREATE FUNCTION mrcube_series_support(internal) RETURNS internal
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_series_support';
COMMENT ON FUNCTION mrcube_series_support(internal) IS 'planner support for a function that reads along time';

ALTER FUNCTION region_sum(mrcube, mrcube_region, text) SUPPORT mrcube_zones_support;
ALTER FUNCTION region_count(mrcube, mrcube_region, text) SUPPORT mrcube_zones_support;
ALTER FUNCTION region_avg(mrcube, mrcube_region, text) SUPPORT mrcube_zones_support;
ALTER FUNCTION region_min(mrcube, mrcube_region, text) SUPPORT mrcube_zones_support;
ALTER FUNCTION region_max(mrcube, mrcube_region, text) SUPPORT mrcube_zones_support;
ALTER FUNCTION region_stats(mrcube, mrcube_region, text) SUPPORT mrcube_stats_support;
ALTER FUNCTION zonal_sums(mrcube, mrcube_region[], text) SUPPORT mrcube_zones_support;
ALTER FUNCTION zonal_stats(mrcube, mrcube_region[], text) SUPPORT mrcube_stats_support;
ALTER FUNCTION mrcube_cells(mrcube, integer) SUPPORT mrcube_cells_support;

-- Arrays and their coordinates

CREATE FUNCTION mrcube_grid_of(
    xs float8[], ys float8[], srid integer DEFAULT 0, lonlat boolean DEFAULT NULL, scheme text DEFAULT 'sum',
    x_edges float8[] DEFAULT NULL, y_edges float8[] DEFAULT NULL
) RETURNS mrcube_grid
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'mrcube_grid_of';
COMMENT ON FUNCTION mrcube_grid_of(float8[], float8[], integer, boolean, text, float8[], float8[]) IS
    'the grid with these centres, in this order';

CREATE FUNCTION mrcube_coordinates(
    grid mrcube_grid, OUT xs float8[], OUT ys float8[], OUT x_edges float8[], OUT y_edges float8[]
)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_coordinates';
COMMENT ON FUNCTION mrcube_coordinates(mrcube_grid) IS
    'the centres and the borders of the columns and rows of a grid';

CREATE FUNCTION mrcube_from_bytes(
    data bytea, type text, grid mrcube_grid, scale_factor float8 DEFAULT 1, add_offset float8 DEFAULT 0,
    nodata float8 DEFAULT NULL
) RETURNS mrcube
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 5000 AS 'MODULE_PATHNAME', 'mrcube_from_bytes';
COMMENT ON FUNCTION mrcube_from_bytes(bytea, text, mrcube_grid, float8, float8, float8) IS
    'the cube of little-endian numbers, row by row from y = 0';

CREATE FUNCTION mrcube_to_bytes(cube mrcube, type text DEFAULT 'float64') RETURNS bytea
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_to_bytes';
COMMENT ON FUNCTION mrcube_to_bytes(mrcube, text) IS
    'the cells'' values as little-endian numbers, row by row from y = 0, with NaN for none';

CREATE FUNCTION mrcube_to_array(cube mrcube) RETURNS float8[]
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_to_array';
COMMENT ON FUNCTION mrcube_to_array(mrcube) IS 'the cells'' values, with NULL for none; the first index is y';

-- Weights, distributions and points

CREATE FUNCTION mrcube_weighted(
    region mrcube_region, weights mrcube, grid mrcube_grid DEFAULT NULL, rule text DEFAULT 'fraction'
) RETURNS mrcube_region
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'mrcube_weighted';
COMMENT ON FUNCTION mrcube_weighted(mrcube_region, mrcube, mrcube_grid, text) IS
    'the cells of a grid, each weighted by the sum of a cube over its part of a region';

CREATE FUNCTION region_median(cube mrcube, region mrcube_region, rule text DEFAULT 'center') RETURNS float8
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_stats_support AS 'MODULE_PATHNAME', 'mrcube_region_median';
COMMENT ON FUNCTION region_median(mrcube, mrcube_region, text) IS 'the median of the values in a region';

CREATE FUNCTION region_quantile(cube mrcube, region mrcube_region, q float8, rule text DEFAULT 'center')
RETURNS float8
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_stats_support AS 'MODULE_PATHNAME', 'mrcube_region_quantile';
COMMENT ON FUNCTION region_quantile(mrcube, mrcube_region, float8, text) IS 'a quantile of the values in a region';

CREATE FUNCTION region_quantiles(cube mrcube, region mrcube_region, qs float8[], rule text DEFAULT 'center')
RETURNS float8[]
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_stats_support
AS 'MODULE_PATHNAME', 'mrcube_region_quantiles';
COMMENT ON FUNCTION region_quantiles(mrcube, mrcube_region, float8[], text) IS
    'some quantiles of the values in a region';

CREATE FUNCTION region_histogram(cube mrcube, region mrcube_region, edges float8[], rule text DEFAULT 'center')
RETURNS TABLE (bin integer, lower float8, upper float8, count float8, share float8)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 2000 ROWS 10 AS 'MODULE_PATHNAME', 'mrcube_region_histogram';
COMMENT ON FUNCTION region_histogram(mrcube, mrcube_region, float8[], text) IS
    'the weight of the cells of a region in each bin, numbered as by width_bucket';

CREATE FUNCTION region_classes(cube mrcube, region mrcube_region, rule text DEFAULT 'center')
RETURNS TABLE (value float8, count float8, share float8)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 2000 ROWS 10 AS 'MODULE_PATHNAME', 'mrcube_region_classes';
COMMENT ON FUNCTION region_classes(mrcube, mrcube_region, text) IS
    'the weight of the cells of a region with each value';

CREATE FUNCTION region_mode(cube mrcube, region mrcube_region, rule text DEFAULT 'center') RETURNS float8
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_stats_support AS 'MODULE_PATHNAME', 'mrcube_region_mode';
COMMENT ON FUNCTION region_mode(mrcube, mrcube_region, text) IS
    'the value with the greatest weight in a region, or the least of those in a tie';

CREATE FUNCTION region_extremes(
    cube mrcube, region mrcube_region, rule text DEFAULT 'center', OUT min float8, OUT min_at point, OUT max float8,
    OUT max_at point
)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_stats_support AS 'MODULE_PATHNAME', 'mrcube_region_extremes';
COMMENT ON FUNCTION region_extremes(mrcube, mrcube_region, text) IS
    'the least and the greatest value in a region, and where they lie';

CREATE FUNCTION mrcube_value(cube mrcube, x float8, y float8, method text DEFAULT 'nearest') RETURNS float8
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_value';
COMMENT ON FUNCTION mrcube_value(mrcube, float8, float8, text) IS 'the value at a point';

-- Cubes from cubes

CREATE FUNCTION mrcube_calc(expression text, VARIADIC cubes mrcube[]) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_calc';
COMMENT ON FUNCTION mrcube_calc(text, mrcube[]) IS 'an expression over the cubes a, b, c and so on, for every cell';

CREATE FUNCTION mrcube_reduce(cube mrcube, stat text) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_reduce';
COMMENT ON FUNCTION mrcube_reduce(mrcube, text) IS 'the cube with one figure of each cell''s readings';

CREATE FUNCTION mrcube_resample(cube mrcube, grid mrcube_grid, method text DEFAULT 'avg') RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_resample';
COMMENT ON FUNCTION mrcube_resample(mrcube, mrcube_grid, text) IS 'a cube''s values on another grid';

CREATE FUNCTION mrcube_fill(cube mrcube, method text DEFAULT 'smooth', nonnegative boolean DEFAULT false)
RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_fill';
COMMENT ON FUNCTION mrcube_fill(mrcube, text, boolean) IS 'a cube with a value in every lost or empty cell';

CREATE FUNCTION mrcube_add(mrcube, mrcube) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_add';
COMMENT ON FUNCTION mrcube_add(mrcube, mrcube) IS 'implements +';
CREATE OPERATOR + (LEFTARG = mrcube, RIGHTARG = mrcube, FUNCTION = mrcube_add);

CREATE FUNCTION mrcube_add_number(mrcube, float8) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_add_number';
COMMENT ON FUNCTION mrcube_add_number(mrcube, float8) IS 'implements +';
CREATE OPERATOR + (LEFTARG = mrcube, RIGHTARG = float8, FUNCTION = mrcube_add_number);

CREATE FUNCTION mrcube_number_add(float8, mrcube) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_number_add';
COMMENT ON FUNCTION mrcube_number_add(float8, mrcube) IS 'implements +';
CREATE OPERATOR + (LEFTARG = float8, RIGHTARG = mrcube, FUNCTION = mrcube_number_add);

CREATE FUNCTION mrcube_subtract(mrcube, mrcube) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_subtract';
COMMENT ON FUNCTION mrcube_subtract(mrcube, mrcube) IS 'implements -';
CREATE OPERATOR - (LEFTARG = mrcube, RIGHTARG = mrcube, FUNCTION = mrcube_subtract);

CREATE FUNCTION mrcube_subtract_number(mrcube, float8) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_subtract_number';
COMMENT ON FUNCTION mrcube_subtract_number(mrcube, float8) IS 'implements -';
CREATE OPERATOR - (LEFTARG = mrcube, RIGHTARG = float8, FUNCTION = mrcube_subtract_number);

CREATE FUNCTION mrcube_number_subtract(float8, mrcube) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_number_subtract';
COMMENT ON FUNCTION mrcube_number_subtract(float8, mrcube) IS 'implements -';
CREATE OPERATOR - (LEFTARG = float8, RIGHTARG = mrcube, FUNCTION = mrcube_number_subtract);

CREATE FUNCTION mrcube_multiply(mrcube, mrcube) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_multiply';
COMMENT ON FUNCTION mrcube_multiply(mrcube, mrcube) IS 'implements *';
CREATE OPERATOR * (LEFTARG = mrcube, RIGHTARG = mrcube, FUNCTION = mrcube_multiply);

CREATE FUNCTION mrcube_multiply_number(mrcube, float8) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_multiply_number';
COMMENT ON FUNCTION mrcube_multiply_number(mrcube, float8) IS 'implements *';
CREATE OPERATOR * (LEFTARG = mrcube, RIGHTARG = float8, FUNCTION = mrcube_multiply_number);

CREATE FUNCTION mrcube_number_multiply(float8, mrcube) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_number_multiply';
COMMENT ON FUNCTION mrcube_number_multiply(float8, mrcube) IS 'implements *';
CREATE OPERATOR * (LEFTARG = float8, RIGHTARG = mrcube, FUNCTION = mrcube_number_multiply);

CREATE FUNCTION mrcube_divide(mrcube, mrcube) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_divide';
COMMENT ON FUNCTION mrcube_divide(mrcube, mrcube) IS 'implements /';
CREATE OPERATOR / (LEFTARG = mrcube, RIGHTARG = mrcube, FUNCTION = mrcube_divide);

CREATE FUNCTION mrcube_divide_number(mrcube, float8) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_divide_number';
COMMENT ON FUNCTION mrcube_divide_number(mrcube, float8) IS 'implements /';
CREATE OPERATOR / (LEFTARG = mrcube, RIGHTARG = float8, FUNCTION = mrcube_divide_number);

CREATE FUNCTION mrcube_number_divide(float8, mrcube) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_number_divide';
COMMENT ON FUNCTION mrcube_number_divide(float8, mrcube) IS 'implements /';
CREATE OPERATOR / (LEFTARG = float8, RIGHTARG = mrcube, FUNCTION = mrcube_number_divide);

-- Series

CREATE TYPE mrcube_series;

CREATE FUNCTION mrcube_series_in(cstring) RETURNS mrcube_series
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_series_in';
COMMENT ON FUNCTION mrcube_series_in(cstring) IS 'text input';

CREATE FUNCTION mrcube_series_out(mrcube_series) RETURNS cstring
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_series_out';
COMMENT ON FUNCTION mrcube_series_out(mrcube_series) IS 'text output';

CREATE FUNCTION mrcube_series_recv(internal) RETURNS mrcube_series
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_series_recv';
COMMENT ON FUNCTION mrcube_series_recv(internal) IS 'binary input';

CREATE FUNCTION mrcube_series_send(mrcube_series) RETURNS bytea
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_send';
COMMENT ON FUNCTION mrcube_series_send(mrcube_series) IS 'binary output';

CREATE TYPE mrcube_series (
    INPUT = mrcube_series_in, OUTPUT = mrcube_series_out, RECEIVE = mrcube_series_recv, SEND = mrcube_series_send,
    INTERNALLENGTH = VARIABLE, STORAGE = external
);
COMMENT ON TYPE mrcube_series IS 'many snapshots of one grid, with time innermost';

CREATE FUNCTION mrcube_series_eq(mrcube_series, mrcube_series) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_eq';
COMMENT ON FUNCTION mrcube_series_eq(mrcube_series, mrcube_series) IS 'implements =';

CREATE FUNCTION mrcube_series_ne(mrcube_series, mrcube_series) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_ne';
COMMENT ON FUNCTION mrcube_series_ne(mrcube_series, mrcube_series) IS 'implements <>';

CREATE FUNCTION mrcube_series_hash(mrcube_series) RETURNS integer
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_hash';
COMMENT ON FUNCTION mrcube_series_hash(mrcube_series) IS 'hash support';

CREATE OPERATOR = (
    LEFTARG = mrcube_series, RIGHTARG = mrcube_series, FUNCTION = mrcube_series_eq,
    COMMUTATOR = =, NEGATOR = <>, RESTRICT = eqsel, JOIN = eqjoinsel, HASHES
);
CREATE OPERATOR <> (
    LEFTARG = mrcube_series, RIGHTARG = mrcube_series, FUNCTION = mrcube_series_ne,
    COMMUTATOR = <>, NEGATOR = =, RESTRICT = neqsel, JOIN = neqjoinsel
);
CREATE OPERATOR CLASS mrcube_series_ops DEFAULT FOR TYPE mrcube_series USING hash AS
    OPERATOR 1 =, FUNCTION 1 mrcube_series_hash(mrcube_series);

CREATE FUNCTION mrcube_series_cmp(mrcube_series, mrcube_series) RETURNS integer
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_cmp';
COMMENT ON FUNCTION mrcube_series_cmp(mrcube_series, mrcube_series) IS 'b-tree support';

CREATE FUNCTION mrcube_series_lt(mrcube_series, mrcube_series) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_lt';
COMMENT ON FUNCTION mrcube_series_lt(mrcube_series, mrcube_series) IS 'implements #<#';

CREATE FUNCTION mrcube_series_le(mrcube_series, mrcube_series) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_le';
COMMENT ON FUNCTION mrcube_series_le(mrcube_series, mrcube_series) IS 'implements #<=#';

CREATE FUNCTION mrcube_series_ge(mrcube_series, mrcube_series) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_ge';
COMMENT ON FUNCTION mrcube_series_ge(mrcube_series, mrcube_series) IS 'implements #>=#';

CREATE FUNCTION mrcube_series_gt(mrcube_series, mrcube_series) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_gt';
COMMENT ON FUNCTION mrcube_series_gt(mrcube_series, mrcube_series) IS 'implements #>#';

CREATE OPERATOR #<# (
    LEFTARG = mrcube_series, RIGHTARG = mrcube_series, FUNCTION = mrcube_series_lt, COMMUTATOR = #>#, NEGATOR = #>=#
);
CREATE OPERATOR #<=# (
    LEFTARG = mrcube_series, RIGHTARG = mrcube_series, FUNCTION = mrcube_series_le, COMMUTATOR = #>=#, NEGATOR = #>#
);
CREATE OPERATOR #>=# (
    LEFTARG = mrcube_series, RIGHTARG = mrcube_series, FUNCTION = mrcube_series_ge, COMMUTATOR = #<=#, NEGATOR = #<#
);
CREATE OPERATOR #># (
    LEFTARG = mrcube_series, RIGHTARG = mrcube_series, FUNCTION = mrcube_series_gt, COMMUTATOR = #<#, NEGATOR = #<=#
);
CREATE OPERATOR CLASS mrcube_series_ops DEFAULT FOR TYPE mrcube_series USING btree AS
    OPERATOR 1 #<#, OPERATOR 2 #<=#, OPERATOR 3 =, OPERATOR 4 #>=#, OPERATOR 5 #>#,
    FUNCTION 1 mrcube_series_cmp(mrcube_series, mrcube_series);

CREATE FUNCTION mrcube_series_hash_extended(mrcube_series, bigint) RETURNS bigint
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_hash_extended';
COMMENT ON FUNCTION mrcube_series_hash_extended(mrcube_series, bigint) IS 'hash support';
ALTER OPERATOR FAMILY mrcube_series_ops USING hash ADD FUNCTION 2 mrcube_series_hash_extended(mrcube_series, bigint);

CREATE FUNCTION mrcube_series_add(internal, timestamptz, mrcube) RETURNS internal
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'mrcube_series_add';
COMMENT ON FUNCTION mrcube_series_add(internal, timestamptz, mrcube) IS 'part of the aggregate mrcube_series';

CREATE FUNCTION mrcube_series_final(internal) RETURNS mrcube_series
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'mrcube_series_final';
COMMENT ON FUNCTION mrcube_series_final(internal) IS 'part of the aggregate mrcube_series';

-- Nearly all the work is in the final function, so partial states would gain nothing. The size of the state
-- steers the planner to sorted groups, of which only one is in memory at a time.
CREATE AGGREGATE mrcube_series(ts timestamptz, cube mrcube) (
    STYPE = internal, SSPACE = 67108864, SFUNC = mrcube_series_add, FINALFUNC = mrcube_series_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE mrcube_series(timestamptz, mrcube) IS 'the series of some snapshots';

CREATE FUNCTION series_cubes(series mrcube_series, during tstzrange DEFAULT NULL)
RETURNS TABLE (ts timestamptz, cube mrcube)
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 ROWS 168 AS 'MODULE_PATHNAME', 'mrcube_series_cubes';
COMMENT ON FUNCTION series_cubes(mrcube_series, tstzrange) IS 'the snapshots of a series';

CREATE FUNCTION series_rollup(series mrcube_series, during tstzrange DEFAULT NULL) RETURNS mrcube
LANGUAGE c IMMUTABLE PARALLEL SAFE SUPPORT mrcube_cells_support AS 'MODULE_PATHNAME', 'mrcube_series_rollup';
COMMENT ON FUNCTION series_rollup(mrcube_series, tstzrange) IS
    'the cube of all the readings in the snapshots of a series';

CREATE FUNCTION series_during(series mrcube_series) RETURNS tstzrange
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_series_during';
COMMENT ON FUNCTION series_during(mrcube_series) IS 'the range from the first time of a series to the last';

CREATE FUNCTION series_info(
    series mrcube_series, OUT width integer, OUT height integer, OUT bounds box, OUT srid integer, OUT scheme text,
    OUT grid mrcube_grid, OUT snapshots integer, OUT during tstzrange, OUT readings bigint, OUT bytes bigint,
    OUT format_version integer
)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_series_info';
COMMENT ON FUNCTION series_info(mrcube_series) IS 'a description of a series';

CREATE FUNCTION region_series(
    series mrcube_series, region mrcube_region, rule text DEFAULT 'center', during tstzrange DEFAULT NULL
) RETURNS TABLE (ts timestamptz, count float8, sum float8, avg float8)
LANGUAGE c IMMUTABLE PARALLEL SAFE SUPPORT mrcube_series_support AS 'MODULE_PATHNAME', 'mrcube_region_series';
COMMENT ON FUNCTION region_series(mrcube_series, mrcube_region, text, tstzrange) IS
    'the count, sum and average for a region at each time';

CREATE FUNCTION zonal_series(
    series mrcube_series, regions mrcube_region[], rule text DEFAULT 'center', during tstzrange DEFAULT NULL
) RETURNS TABLE (ts timestamptz, zone integer, count float8, sum float8, avg float8)
LANGUAGE c IMMUTABLE PARALLEL SAFE SUPPORT mrcube_series_support AS 'MODULE_PATHNAME', 'mrcube_zonal_series';
COMMENT ON FUNCTION zonal_series(mrcube_series, mrcube_region[], text, tstzrange) IS
    'the count, sum and average for each region at each time, from one combined plan';

CREATE FUNCTION zonal_series_stats(
    series mrcube_series, regions mrcube_region[], rule text DEFAULT 'center', during tstzrange DEFAULT NULL
)
RETURNS TABLE (
    ts timestamptz, zone integer, count float8, sum float8, avg float8, min float8, max float8, stddev_pop float8,
    stddev_samp float8, cells float8, empty_cells float8
)
LANGUAGE c IMMUTABLE PARALLEL SAFE SUPPORT mrcube_series_support AS 'MODULE_PATHNAME', 'mrcube_zonal_series_stats';
COMMENT ON FUNCTION zonal_series_stats(mrcube_series, mrcube_region[], text, tstzrange) IS
    'every statistic for each region at each time, from one combined plan';

CREATE FUNCTION point_series(
    series mrcube_series, x float8, y float8, method text DEFAULT 'nearest', during tstzrange DEFAULT NULL
) RETURNS TABLE (ts timestamptz, value float8)
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 ROWS 168 AS 'MODULE_PATHNAME', 'mrcube_point_series';
COMMENT ON FUNCTION point_series(mrcube_series, float8, float8, text, tstzrange) IS
    'the value at a point at each time';
