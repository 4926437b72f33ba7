-- The whole SQL interface of mrcube 0.4.0. Once released, this file never changes: see docs/releasing.md.
--
-- Every function is in C and every default is a constant, so the extension works under any search_path.

-- Types

CREATE TYPE mrcube;

CREATE FUNCTION mrcube_in(cstring) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_cube_in';
COMMENT ON FUNCTION mrcube_in(cstring) IS 'text input';

CREATE FUNCTION mrcube_out(mrcube) RETURNS cstring
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_cube_out';
COMMENT ON FUNCTION mrcube_out(mrcube) IS 'text output';

CREATE FUNCTION mrcube_recv(internal) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_cube_recv';
COMMENT ON FUNCTION mrcube_recv(internal) IS 'binary input';

CREATE FUNCTION mrcube_send(mrcube) RETURNS bytea
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_send';
COMMENT ON FUNCTION mrcube_send(mrcube) IS 'binary output';

-- A compressed cube would have to be fetched whole, so the storage is external.
CREATE TYPE mrcube (
    INPUT = mrcube_in, OUTPUT = mrcube_out, RECEIVE = mrcube_recv, SEND = mrcube_send,
    INTERNALLENGTH = VARIABLE, STORAGE = external
);
COMMENT ON TYPE mrcube IS 'one snapshot of a two-dimensional field: its readings and a hierarchy of summaries';

CREATE FUNCTION mrcube_eq(mrcube, mrcube) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_eq';
COMMENT ON FUNCTION mrcube_eq(mrcube, mrcube) IS 'implements =';

CREATE FUNCTION mrcube_ne(mrcube, mrcube) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_ne';
COMMENT ON FUNCTION mrcube_ne(mrcube, mrcube) IS 'implements <>';

CREATE FUNCTION mrcube_hash(mrcube) RETURNS integer
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_hash';
COMMENT ON FUNCTION mrcube_hash(mrcube) IS 'hash support';

CREATE OPERATOR = (
    LEFTARG = mrcube, RIGHTARG = mrcube, FUNCTION = mrcube_eq,
    COMMUTATOR = =, NEGATOR = <>, RESTRICT = eqsel, JOIN = eqjoinsel, HASHES
);
CREATE OPERATOR <> (
    LEFTARG = mrcube, RIGHTARG = mrcube, FUNCTION = mrcube_ne,
    COMMUTATOR = <>, NEGATOR = =, RESTRICT = neqsel, JOIN = neqjoinsel
);
CREATE OPERATOR CLASS mrcube_ops DEFAULT FOR TYPE mrcube USING hash AS
    OPERATOR 1 =, FUNCTION 1 mrcube_hash(mrcube);

CREATE TYPE mrcube_grid;

CREATE FUNCTION mrcube_grid_in(cstring) RETURNS mrcube_grid
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_grid_in';
COMMENT ON FUNCTION mrcube_grid_in(cstring) IS 'text input';

CREATE FUNCTION mrcube_grid_out(mrcube_grid) RETURNS cstring
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_grid_out';
COMMENT ON FUNCTION mrcube_grid_out(mrcube_grid) IS 'text output';

CREATE FUNCTION mrcube_grid_recv(internal) RETURNS mrcube_grid
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_grid_recv';
COMMENT ON FUNCTION mrcube_grid_recv(internal) IS 'binary input';

CREATE FUNCTION mrcube_grid_send(mrcube_grid) RETURNS bytea
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_send';
COMMENT ON FUNCTION mrcube_grid_send(mrcube_grid) IS 'binary output';

CREATE TYPE mrcube_grid (
    INPUT = mrcube_grid_in, OUTPUT = mrcube_grid_out, RECEIVE = mrcube_grid_recv, SEND = mrcube_grid_send,
    INTERNALLENGTH = VARIABLE, STORAGE = main
);
COMMENT ON TYPE mrcube_grid IS 'where the cells of a cube lie, and how they group into levels';

CREATE FUNCTION mrcube_grid_eq(mrcube_grid, mrcube_grid) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_eq';
COMMENT ON FUNCTION mrcube_grid_eq(mrcube_grid, mrcube_grid) IS 'implements =';

CREATE FUNCTION mrcube_grid_ne(mrcube_grid, mrcube_grid) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_ne';
COMMENT ON FUNCTION mrcube_grid_ne(mrcube_grid, mrcube_grid) IS 'implements <>';

CREATE FUNCTION mrcube_grid_hash(mrcube_grid) RETURNS integer
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_hash';
COMMENT ON FUNCTION mrcube_grid_hash(mrcube_grid) IS 'hash support';

CREATE OPERATOR = (
    LEFTARG = mrcube_grid, RIGHTARG = mrcube_grid, FUNCTION = mrcube_grid_eq,
    COMMUTATOR = =, NEGATOR = <>, RESTRICT = eqsel, JOIN = eqjoinsel, HASHES
);
CREATE OPERATOR <> (
    LEFTARG = mrcube_grid, RIGHTARG = mrcube_grid, FUNCTION = mrcube_grid_ne,
    COMMUTATOR = <>, NEGATOR = =, RESTRICT = neqsel, JOIN = neqjoinsel
);
CREATE OPERATOR CLASS mrcube_grid_ops DEFAULT FOR TYPE mrcube_grid USING hash AS
    OPERATOR 1 =, FUNCTION 1 mrcube_grid_hash(mrcube_grid);

CREATE TYPE mrcube_region;

CREATE FUNCTION mrcube_region_in(cstring) RETURNS mrcube_region
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_region_in';
COMMENT ON FUNCTION mrcube_region_in(cstring) IS 'text input';

CREATE FUNCTION mrcube_region_out(mrcube_region) RETURNS cstring
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_region_out';
COMMENT ON FUNCTION mrcube_region_out(mrcube_region) IS 'text output';

CREATE FUNCTION mrcube_region_recv(internal) RETURNS mrcube_region
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_region_recv';
COMMENT ON FUNCTION mrcube_region_recv(internal) IS 'binary input';

CREATE FUNCTION mrcube_region_send(mrcube_region) RETURNS bytea
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_send';
COMMENT ON FUNCTION mrcube_region_send(mrcube_region) IS 'binary output';

CREATE TYPE mrcube_region (
    INPUT = mrcube_region_in, OUTPUT = mrcube_region_out, RECEIVE = mrcube_region_recv, SEND = mrcube_region_send,
    INTERNALLENGTH = VARIABLE, STORAGE = external
);
COMMENT ON TYPE mrcube_region IS 'an area of the plane: the union of polygons, which may have holes';

CREATE FUNCTION mrcube_region_eq(mrcube_region, mrcube_region) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_eq';
COMMENT ON FUNCTION mrcube_region_eq(mrcube_region, mrcube_region) IS 'implements =';

CREATE FUNCTION mrcube_region_ne(mrcube_region, mrcube_region) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_ne';
COMMENT ON FUNCTION mrcube_region_ne(mrcube_region, mrcube_region) IS 'implements <>';

CREATE FUNCTION mrcube_region_hash(mrcube_region) RETURNS integer
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_hash';
COMMENT ON FUNCTION mrcube_region_hash(mrcube_region) IS 'hash support';

CREATE OPERATOR = (
    LEFTARG = mrcube_region, RIGHTARG = mrcube_region, FUNCTION = mrcube_region_eq,
    COMMUTATOR = =, NEGATOR = <>, RESTRICT = eqsel, JOIN = eqjoinsel, HASHES
);
CREATE OPERATOR <> (
    LEFTARG = mrcube_region, RIGHTARG = mrcube_region, FUNCTION = mrcube_region_ne,
    COMMUTATOR = <>, NEGATOR = =, RESTRICT = neqsel, JOIN = neqjoinsel
);
CREATE OPERATOR CLASS mrcube_region_ops DEFAULT FOR TYPE mrcube_region USING hash AS
    OPERATOR 1 =, FUNCTION 1 mrcube_region_hash(mrcube_region);

CREATE TYPE mrcube_cell AS (level integer, x integer, y integer);
COMMENT ON TYPE mrcube_cell IS 'a cell of any level, with x and y counted in cells of that level';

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

-- Grids and regions

CREATE FUNCTION mrcube_grid(
    width integer, height integer, x0 float8 DEFAULT 0, y0 float8 DEFAULT 0, dx float8 DEFAULT 1,
    dy float8 DEFAULT NULL, centered boolean DEFAULT false, srid integer DEFAULT 0, lonlat boolean DEFAULT NULL,
    fanouts integer[] DEFAULT NULL, scheme text DEFAULT 'sum'
)
RETURNS mrcube_grid
LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_grid_new';
COMMENT ON FUNCTION mrcube_grid(
    integer, integer, float8, float8, float8, float8, boolean, integer, boolean, integer[], text
) IS
    'a grid; by default dy is dx, lonlat is whether srid is 4326, and the fanouts are automatic';

CREATE FUNCTION mrcube_grid(cube mrcube) RETURNS mrcube_grid
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_grid_of_cube';
COMMENT ON FUNCTION mrcube_grid(mrcube) IS 'the grid of a cube';

CREATE FUNCTION mrcube_region(polygon) RETURNS mrcube_region
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_region_of_polygon';
COMMENT ON FUNCTION mrcube_region(polygon) IS 'the region inside a polygon';

CREATE FUNCTION mrcube_region(box) RETURNS mrcube_region
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_region_of_box';
COMMENT ON FUNCTION mrcube_region(box) IS 'the region inside a box';

CREATE FUNCTION mrcube_region(text) RETURNS mrcube_region
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_region_of_text';
COMMENT ON FUNCTION mrcube_region(text) IS
    'the region that a polygon or box literal, WKT, EWKT, GeoJSON or hexadecimal (E)WKB describes';

CREATE FUNCTION mrcube_region(bytea) RETURNS mrcube_region
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_region_of_wkb';
COMMENT ON FUNCTION mrcube_region(bytea) IS 'the region that WKB or EWKB describes';

CREATE CAST (polygon AS mrcube_region) WITH FUNCTION mrcube_region(polygon) AS IMPLICIT;
CREATE CAST (box AS mrcube_region) WITH FUNCTION mrcube_region(box) AS IMPLICIT;
CREATE CAST (text AS mrcube_region) WITH FUNCTION mrcube_region(text) AS IMPLICIT;
CREATE CAST (varchar AS mrcube_region) WITH FUNCTION mrcube_region(text) AS IMPLICIT;
CREATE CAST (bytea AS mrcube_region) WITH FUNCTION mrcube_region(bytea);

-- Building cubes

CREATE FUNCTION mrcube_readings_add(internal, float8, float8, float8) RETURNS internal
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2 AS 'MODULE_PATHNAME', 'mrcube_readings_add';
COMMENT ON FUNCTION mrcube_readings_add(internal, float8, float8, float8) IS 'part of the aggregate mrcube';

CREATE FUNCTION mrcube_readings_add(internal, float8, float8, float8, mrcube_grid) RETURNS internal
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2 AS 'MODULE_PATHNAME', 'mrcube_readings_add';
COMMENT ON FUNCTION mrcube_readings_add(internal, float8, float8, float8, mrcube_grid) IS
    'part of the aggregate mrcube';

CREATE FUNCTION mrcube_readings_combine(internal, internal) RETURNS internal
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_readings_combine';
COMMENT ON FUNCTION mrcube_readings_combine(internal, internal) IS 'part of the aggregate mrcube';

CREATE FUNCTION mrcube_readings_serial(internal) RETURNS bytea
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_readings_serial';
COMMENT ON FUNCTION mrcube_readings_serial(internal) IS 'part of the aggregate mrcube';

CREATE FUNCTION mrcube_readings_deserial(bytea, internal) RETURNS internal
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_readings_deserial';
COMMENT ON FUNCTION mrcube_readings_deserial(bytea, internal) IS 'part of the aggregate mrcube';

CREATE FUNCTION mrcube_readings_final(internal) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'mrcube_readings_final';
COMMENT ON FUNCTION mrcube_readings_final(internal) IS 'part of the aggregate mrcube';

CREATE AGGREGATE mrcube(x float8, y float8, value float8, grid mrcube_grid) (
    STYPE = internal, SSPACE = 32768, SFUNC = mrcube_readings_add, FINALFUNC = mrcube_readings_final,
    COMBINEFUNC = mrcube_readings_combine, SERIALFUNC = mrcube_readings_serial,
    DESERIALFUNC = mrcube_readings_deserial, PARALLEL = SAFE
);
COMMENT ON AGGREGATE mrcube(float8, float8, float8, mrcube_grid) IS
    'the cube of some readings';

CREATE AGGREGATE mrcube(x float8, y float8, value float8) (
    STYPE = internal, SSPACE = 32768, SFUNC = mrcube_readings_add, FINALFUNC = mrcube_readings_final,
    COMBINEFUNC = mrcube_readings_combine, SERIALFUNC = mrcube_readings_serial,
    DESERIALFUNC = mrcube_readings_deserial, PARALLEL = SAFE
);
COMMENT ON AGGREGATE mrcube(float8, float8, float8) IS
    'the cube of some readings, on unit cells from (0,0)';

CREATE FUNCTION mrcube_rollup_add(internal, mrcube) RETURNS internal
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100 SUPPORT mrcube_cells_support
AS 'MODULE_PATHNAME', 'mrcube_rollup_add';
COMMENT ON FUNCTION mrcube_rollup_add(internal, mrcube) IS 'part of the aggregate rollup';

CREATE FUNCTION mrcube_rollup_combine(internal, internal) RETURNS internal
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_rollup_combine';
COMMENT ON FUNCTION mrcube_rollup_combine(internal, internal) IS 'part of the aggregate rollup';

CREATE FUNCTION mrcube_rollup_serial(internal) RETURNS bytea
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_rollup_serial';
COMMENT ON FUNCTION mrcube_rollup_serial(internal) IS 'part of the aggregate rollup';

CREATE FUNCTION mrcube_rollup_deserial(bytea, internal) RETURNS internal
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_rollup_deserial';
COMMENT ON FUNCTION mrcube_rollup_deserial(bytea, internal) IS 'part of the aggregate rollup';

CREATE FUNCTION mrcube_rollup_final(internal) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'mrcube_rollup_final';
COMMENT ON FUNCTION mrcube_rollup_final(internal) IS 'part of the aggregate rollup';

CREATE AGGREGATE rollup(cube mrcube) (
    STYPE = internal, SSPACE = 32768, SFUNC = mrcube_rollup_add, FINALFUNC = mrcube_rollup_final,
    COMBINEFUNC = mrcube_rollup_combine, SERIALFUNC = mrcube_rollup_serial,
    DESERIALFUNC = mrcube_rollup_deserial, PARALLEL = SAFE
);
COMMENT ON AGGREGATE rollup(mrcube) IS
    'the cube of all the readings in some cubes';

CREATE FUNCTION mrcube_reports_add(internal, integer, integer, integer, float8, mrcube_grid) RETURNS internal
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2 AS 'MODULE_PATHNAME', 'mrcube_reports_add';
COMMENT ON FUNCTION mrcube_reports_add(internal, integer, integer, integer, float8, mrcube_grid) IS
    'part of the aggregate mrcube_from_reports';

CREATE FUNCTION mrcube_reports_combine(internal, internal) RETURNS internal
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_reports_combine';
COMMENT ON FUNCTION mrcube_reports_combine(internal, internal) IS 'part of the aggregate mrcube_from_reports';

CREATE FUNCTION mrcube_reports_serial(internal) RETURNS bytea
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_reports_serial';
COMMENT ON FUNCTION mrcube_reports_serial(internal) IS 'part of the aggregate mrcube_from_reports';

CREATE FUNCTION mrcube_reports_deserial(bytea, internal) RETURNS internal
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_reports_deserial';
COMMENT ON FUNCTION mrcube_reports_deserial(bytea, internal) IS 'part of the aggregate mrcube_from_reports';

CREATE FUNCTION mrcube_reports_final(internal) RETURNS mrcube
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'mrcube_reports_final';
COMMENT ON FUNCTION mrcube_reports_final(internal) IS 'part of the aggregate mrcube_from_reports';

CREATE AGGREGATE mrcube_from_reports(level integer, x integer, y integer, sum float8, grid mrcube_grid) (
    STYPE = internal, SSPACE = 32768, SFUNC = mrcube_reports_add, FINALFUNC = mrcube_reports_final,
    COMBINEFUNC = mrcube_reports_combine, SERIALFUNC = mrcube_reports_serial,
    DESERIALFUNC = mrcube_reports_deserial, PARALLEL = SAFE
);
COMMENT ON AGGREGATE mrcube_from_reports(integer, integer, integer, float8, mrcube_grid) IS
    'the cube of some cell sums, at any levels; what they do not determine is lost';

CREATE FUNCTION mrcube_from_array(readings float8[], grid mrcube_grid DEFAULT NULL) RETURNS mrcube
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'mrcube_from_array';
COMMENT ON FUNCTION mrcube_from_array(float8[], mrcube_grid) IS
    'the cube with one reading in each cell; the first index is y';

-- Asking about regions

CREATE FUNCTION region_sum(cube mrcube, region mrcube_region, rule text DEFAULT 'center') RETURNS float8
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500 SUPPORT mrcube_zones_support
AS 'MODULE_PATHNAME', 'mrcube_region_sum';
COMMENT ON FUNCTION region_sum(mrcube, mrcube_region, text) IS
    'the sum of the readings in a region, correctly rounded';

CREATE FUNCTION region_count(cube mrcube, region mrcube_region, rule text DEFAULT 'center') RETURNS float8
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500 SUPPORT mrcube_zones_support
AS 'MODULE_PATHNAME', 'mrcube_region_count';
COMMENT ON FUNCTION region_count(mrcube, mrcube_region, text) IS 'the number of readings in a region';

CREATE FUNCTION region_avg(cube mrcube, region mrcube_region, rule text DEFAULT 'center') RETURNS float8
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500 SUPPORT mrcube_zones_support
AS 'MODULE_PATHNAME', 'mrcube_region_avg';
COMMENT ON FUNCTION region_avg(mrcube, mrcube_region, text) IS
    'the average of the readings in a region, correctly rounded';

CREATE FUNCTION region_min(cube mrcube, region mrcube_region, rule text DEFAULT 'center') RETURNS float8
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500 SUPPORT mrcube_zones_support
AS 'MODULE_PATHNAME', 'mrcube_region_min';
COMMENT ON FUNCTION region_min(mrcube, mrcube_region, text) IS 'the least reading in a region';

CREATE FUNCTION region_max(cube mrcube, region mrcube_region, rule text DEFAULT 'center') RETURNS float8
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500 SUPPORT mrcube_zones_support
AS 'MODULE_PATHNAME', 'mrcube_region_max';
COMMENT ON FUNCTION region_max(mrcube, mrcube_region, text) IS 'the greatest reading in a region';

CREATE FUNCTION region_stats(
    cube mrcube, region mrcube_region, rule text DEFAULT 'center', OUT count float8, OUT sum float8,
    OUT avg float8, OUT min float8, OUT max float8, OUT stddev_pop float8, OUT stddev_samp float8,
    OUT cells float8, OUT empty_cells float8
)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 SUPPORT mrcube_stats_support
AS 'MODULE_PATHNAME', 'mrcube_region_stats';
COMMENT ON FUNCTION region_stats(mrcube, mrcube_region, text) IS 'every statistic of the readings in a region';

CREATE FUNCTION zonal_sums(cube mrcube, regions mrcube_region[], rule text DEFAULT 'center')
RETURNS TABLE (zone integer, count float8, sum float8, avg float8)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 2000 ROWS 20 SUPPORT mrcube_zones_support
AS 'MODULE_PATHNAME', 'mrcube_zonal_sums';
COMMENT ON FUNCTION zonal_sums(mrcube, mrcube_region[], text) IS
    'the count, sum and average for each region, from one combined plan';

CREATE FUNCTION zonal_stats(cube mrcube, regions mrcube_region[], rule text DEFAULT 'center')
RETURNS TABLE (
    zone integer, count float8, sum float8, avg float8, min float8, max float8, stddev_pop float8,
    stddev_samp float8, cells float8, empty_cells float8
)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 4000 ROWS 20 SUPPORT mrcube_stats_support
AS 'MODULE_PATHNAME', 'mrcube_zonal_stats';
COMMENT ON FUNCTION zonal_stats(mrcube, mrcube_region[], text) IS
    'every statistic for each region, from one combined plan';

-- Plans

CREATE FUNCTION region_plan(
    region mrcube_region, grid mrcube_grid DEFAULT NULL, planner text DEFAULT NULL,
    failed_cells mrcube_cell[] DEFAULT NULL, junctions boolean DEFAULT false, rule text DEFAULT 'center'
)
RETURNS TABLE (level integer, x integer, y integer, kind text, coefficient float8, bounds box)
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 2000 ROWS 200 AS 'MODULE_PATHNAME', 'mrcube_region_plan';
COMMENT ON FUNCTION region_plan(mrcube_region, mrcube_grid, text, mrcube_cell[], boolean, text) IS
    'the stored values that add up to a region, with their coefficients';

CREATE FUNCTION combined_plan(
    queries mrcube_region[], grid mrcube_grid DEFAULT NULL, planner text DEFAULT NULL,
    failed_cells mrcube_cell[] DEFAULT NULL, junctions boolean DEFAULT false, rule text DEFAULT 'center'
)
RETURNS TABLE (query integer, level integer, x integer, y integer, kind text, coefficient float8, bounds box)
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 5000 ROWS 1000 AS 'MODULE_PATHNAME', 'mrcube_combined_plan';
COMMENT ON FUNCTION combined_plan(mrcube_region[], mrcube_grid, text, mrcube_cell[], boolean, text) IS
    'the stored values that add up to each of some regions, shared where that saves reads';

-- Failures

CREATE FUNCTION area_cells(region mrcube_region, grid mrcube_grid, rule text DEFAULT 'center')
RETURNS mrcube_cell[]
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 2000 AS 'MODULE_PATHNAME', 'mrcube_area_cells';
COMMENT ON FUNCTION area_cells(mrcube_region, mrcube_grid, text) IS 'the fewest cells that cover a region';

CREATE FUNCTION recover_area(
    cube mrcube, failed_cells mrcube_cell[] DEFAULT NULL, region mrcube_region DEFAULT NULL,
    junctions boolean DEFAULT false, nonnegative boolean DEFAULT false, rule text DEFAULT 'center',
    OUT sum float8, OUT exact boolean, OUT lower float8, OUT upper float8, OUT reads bigint,
    OUT estimated_cells bigint
)
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 5000 AS 'MODULE_PATHNAME', 'mrcube_recover_area';
COMMENT ON FUNCTION recover_area(mrcube, mrcube_cell[], mrcube_region, boolean, boolean, text) IS
    'the sum over a region, by default the failed area, using no failed value: exact, or estimated with bounds';

CREATE FUNCTION region_estimate(
    cube mrcube, region mrcube_region, rule text DEFAULT 'center', variogram text DEFAULT NULL, OUT avg float8,
    OUT stderr float8, OUT readings float8
)
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'mrcube_region_estimate';
COMMENT ON FUNCTION region_estimate(mrcube, mrcube_region, text, text) IS
    'the mean of a region''s cells with its standard error, where the empty and the lost ones are estimated by kriging';

CREATE FUNCTION recover_cells(cube mrcube, failed_cells mrcube_cell[], junctions boolean DEFAULT false)
RETURNS TABLE (level integer, x integer, y integer, sum float8, exact boolean)
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 5000 ROWS 20 AS 'MODULE_PATHNAME', 'mrcube_recover_cells';
COMMENT ON FUNCTION recover_cells(mrcube, mrcube_cell[], boolean) IS
    'the sum of each failed cell, exact or estimated';

CREATE FUNCTION erase_cells(cube mrcube, failed_cells mrcube_cell[], junctions boolean DEFAULT false)
RETURNS mrcube
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 5000 AS 'MODULE_PATHNAME', 'mrcube_erase_cells';
COMMENT ON FUNCTION erase_cells(mrcube, mrcube_cell[], boolean) IS
    'a cube that no longer stores some values; no redaction, as they may still be derivable';

CREATE FUNCTION network_nodes(cube mrcube, spare_levels integer DEFAULT 0)
RETURNS TABLE (x integer, y integer, junction_level integer, stored float8[], sent integer, received integer)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 5000 ROWS 1000 AS 'MODULE_PATHNAME', 'mrcube_network_nodes';
COMMENT ON FUNCTION network_nodes(mrcube, integer) IS
    'what each node holds after the in-network construction of a cube';

CREATE FUNCTION recover_node(cube mrcube, x integer, y integer, spare_levels integer DEFAULT 0)
RETURNS TABLE (level integer, value float8, reads integer, distance integer)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 2000 ROWS 2 AS 'MODULE_PATHNAME', 'mrcube_recover_node';
COMMENT ON FUNCTION recover_node(mrcube, integer, integer, integer) IS
    'the values of a dead node, rebuilt from other nodes';

-- Looking at cubes

CREATE FUNCTION mrcube_cells(cube mrcube, level integer DEFAULT 0)
RETURNS TABLE (x integer, y integer, bounds box, count bigint, sum float8, min float8, max float8)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 2000 ROWS 1000 SUPPORT mrcube_cells_support
AS 'MODULE_PATHNAME', 'mrcube_cells';
COMMENT ON FUNCTION mrcube_cells(mrcube, integer) IS 'the cells of one level that hold readings';

CREATE FUNCTION mrcube_info(
    cube mrcube, OUT width integer, OUT height integer, OUT bounds box, OUT srid integer, OUT scheme text,
    OUT fanouts integer[], OUT readings bigint, OUT lost_cells bigint, OUT max_difference float8,
    OUT bytes bigint, OUT format_version integer
)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_info';
COMMENT ON FUNCTION mrcube_info(mrcube) IS 'a description of a cube';

CREATE FUNCTION mrcube_svg(cube mrcube, region mrcube_region DEFAULT NULL, rule text DEFAULT 'center') RETURNS text
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME', 'mrcube_svg';
COMMENT ON FUNCTION mrcube_svg(mrcube, mrcube_region, text) IS
    'a heat map of a cube as SVG, with a region and its plan drawn on it';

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
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 SUPPORT mrcube_cells_support
AS 'MODULE_PATHNAME', 'mrcube_series_add';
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

CREATE FUNCTION zonal_series_figures(
    series mrcube_series, regions mrcube_region[], statistics text[], rule text DEFAULT 'center',
    during tstzrange DEFAULT NULL
) RETURNS TABLE (ts timestamptz, zone integer, figures float8[])
LANGUAGE c IMMUTABLE PARALLEL SAFE SUPPORT mrcube_series_support AS 'MODULE_PATHNAME', 'mrcube_zonal_series_figures';
COMMENT ON FUNCTION zonal_series_figures(mrcube_series, mrcube_region[], text[], text, tstzrange) IS
    'any list of statistics, medians and modes among them, for each snapshot of a series and each region';

-- Formulas
--
-- They read the tables that they name, which may be temporary or views, so no parallel worker runs them.
CREATE FUNCTION calc_zones(
    formula text, regions mrcube_region[], rule text DEFAULT NULL, during tstzrange DEFAULT NULL,
    timezone text DEFAULT 'UTC', missing float8 DEFAULT 0
) RETURNS TABLE (ts timestamptz, zone integer, result text, count float8, sum float8, avg float8, coverage float8)
LANGUAGE c STABLE COST 100000 AS 'MODULE_PATHNAME', 'mrcube_calc_zones';
COMMENT ON FUNCTION calc_zones(text, mrcube_region[], text, tstzrange, text, float8) IS
    'works a formula such as sum(year, max(day, t2m) > 298.15) out for each cell of the tables that it names, and
averages it over each region. zone is the position in the array, from 1. With no rule, avg goes by area, and count and sum
by fraction, but the sum of a depth or a density is its integral. missing is the share of a period''s time steps that may be missing';

CREATE FUNCTION calc_figures(
    formula text, regions mrcube_region[], statistics text[], rule text DEFAULT NULL, during tstzrange DEFAULT NULL,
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
    'works a formula out as calc_zones does, and gives its value at each point. point is the position in the array';

CREATE FUNCTION calc_cubes(
    formula text, within mrcube_region DEFAULT NULL, during tstzrange DEFAULT NULL, timezone text DEFAULT 'UTC',
    missing float8 DEFAULT 0
) RETURNS TABLE (ts timestamptz, result text, cube mrcube)
LANGUAGE c STABLE COST 100000 ROWS 100 AS 'MODULE_PATHNAME', 'mrcube_calc_cubes';
COMMENT ON FUNCTION calc_cubes(text, mrcube_region, tstzrange, text, float8) IS
    'a cube for each result and step of a formula over time, with the cells that touch a region, or all';

CREATE FUNCTION calc_plan(
    formula text, regions mrcube_region[], rule text DEFAULT NULL, during tstzrange DEFAULT NULL,
    timezone text DEFAULT 'UTC', missing float8 DEFAULT 0
) RETURNS TABLE (input text, time_level text, space_level integer, reads bigint)
LANGUAGE c STABLE COST 10000 ROWS 4 AS 'MODULE_PATHNAME', 'mrcube_calc_plan';
COMMENT ON FUNCTION calc_plan(text, mrcube_region[], text, tstzrange, text, float8) IS
    'how many stored values calc_zones would read of each input. time_level is step, day, month or year. space_level
is 0 for single cells, and higher for larger blocks of them';

CREATE FUNCTION mrcube_calc_part(
    formula text, regions mrcube_region[], points point[], statistics text[], choice text, first_step integer,
    end_step integer, shard regclass, notes text, times bytea[], during tstzrange, timezone text, missing float8
) RETURNS bytea
LANGUAGE c STABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'mrcube_calc_part';
COMMENT ON FUNCTION mrcube_calc_part IS 'internal: the share of a formula that a parallel worker or a Citus worker runs';

CREATE FUNCTION calc_rows(
    formula text, regions mrcube_region[], statistics text[], rule text DEFAULT NULL, during tstzrange DEFAULT NULL,
    timezone text DEFAULT 'UTC', missing float8 DEFAULT 0
) RETURNS TABLE (ts timestamptz, keys jsonb, zone integer, result text, figures float8[], unit text[])
LANGUAGE c STABLE COST 100000 AS 'MODULE_PATHNAME', 'mrcube_calc_rows';
COMMENT ON FUNCTION calc_rows(text, mrcube_region[], text[], text, tstzrange, text, float8) IS
    'as calc_figures, for each value of the other columns of the tables, such as levels or members, with the
unit of each figure';

CREATE FUNCTION calc_table(
    formula text, zones regclass, stat text DEFAULT 'avg', rule text DEFAULT NULL, during tstzrange DEFAULT NULL,
    timezone text DEFAULT 'UTC', missing float8 DEFAULT 0, id text DEFAULT NULL, weights regclass DEFAULT NULL,
    method text DEFAULT NULL, variogram text DEFAULT NULL
) RETURNS TABLE (ts timestamptz, id text, name text, keys jsonb, result text, value float8, unit text, coverage float8)
LANGUAGE c STABLE COST 100000 AS 'MODULE_PATHNAME', 'mrcube_calc_table';
COMMENT ON FUNCTION calc_table(text, regclass, text, text, tstzrange, text, float8, text, regclass, text, text) IS
    'works a formula out for each row of a table of zones or points, and gives each figure with the id and the name of its
row. id names the column of ids, by default the primary key or id. weights is a table with one cube, such as of people.
From a table of readings, each figure is estimated by method: kriging, which has the stat stderr, or nearest, idw or mean';

CREATE FUNCTION calc_explain(
    formula text, regions mrcube_region[] DEFAULT NULL, rule text DEFAULT NULL, during tstzrange DEFAULT NULL,
    timezone text DEFAULT 'UTC', missing float8 DEFAULT 0
) RETURNS text
LANGUAGE c STABLE COST 10000 AS 'MODULE_PATHNAME', 'mrcube_calc_explain';
COMMENT ON FUNCTION calc_explain(text, mrcube_region[], text, tstzrange, text, float8) IS
    'the plan of calc_zones, or without regions that of calc_cubes: its steps, units and kinds, and what it would read';

CREATE FUNCTION mrcube_query(
    formula text, regions mrcube_region[], points point[], statistics text[], choice text, request text,
    during tstzrange, timezone text, missing float8
) RETURNS TABLE (header text, slices bytea, figures bytea)
LANGUAGE c STABLE COST 100000 AS 'MODULE_PATHNAME', 'mrcube_query';
COMMENT ON FUNCTION mrcube_query IS 'internal: answers a question of the Python package';

CREATE FUNCTION mrcube_figures(
    cube mrcube, regions mrcube_region[], points point[], statistics text[], choice text, per_area float8,
    is_direction boolean
) RETURNS bytea
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4000 SUPPORT mrcube_stats_support AS 'MODULE_PATHNAME', 'mrcube_figures';
COMMENT ON FUNCTION mrcube_figures IS 'internal: plain statistics of one cube, for a query';

CREATE FUNCTION mrcube_series_figures(
    series mrcube_series, regions mrcube_region[], points point[], statistics text[], choice text, during tstzrange,
    per_area float8, is_direction boolean
) RETURNS bytea
LANGUAGE c IMMUTABLE PARALLEL SAFE SUPPORT mrcube_series_support AS 'MODULE_PATHNAME', 'mrcube_series_figures';
COMMENT ON FUNCTION mrcube_series_figures IS 'internal: plain statistics of one series, for a query';

CREATE FUNCTION mrcube_series_times(series mrcube_series) RETURNS bytea
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'mrcube_series_times';
COMMENT ON FUNCTION mrcube_series_times IS 'internal: the times of one series, for a query';

-- Archives

CREATE TYPE mrcube_levels;

CREATE FUNCTION mrcube_levels_in(cstring) RETURNS mrcube_levels
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_levels_in';
COMMENT ON FUNCTION mrcube_levels_in(cstring) IS 'text input';

CREATE FUNCTION mrcube_levels_out(mrcube_levels) RETURNS cstring
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_levels_out';
COMMENT ON FUNCTION mrcube_levels_out(mrcube_levels) IS 'text output';

CREATE FUNCTION mrcube_levels_recv(internal) RETURNS mrcube_levels
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_levels_recv';
COMMENT ON FUNCTION mrcube_levels_recv(internal) IS 'binary input';

CREATE FUNCTION mrcube_levels_send(mrcube_levels) RETURNS bytea
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_send';
COMMENT ON FUNCTION mrcube_levels_send(mrcube_levels) IS 'binary output';

CREATE TYPE mrcube_levels (
    INPUT = mrcube_levels_in, OUTPUT = mrcube_levels_out, RECEIVE = mrcube_levels_recv, SEND = mrcube_levels_send,
    INTERNALLENGTH = VARIABLE, STORAGE = external
);
COMMENT ON TYPE mrcube_levels IS 'the count, minimum, maximum and sum of each cell, for some days, months or years';

CREATE FUNCTION mrcube_levels_eq(mrcube_levels, mrcube_levels) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_eq';
COMMENT ON FUNCTION mrcube_levels_eq(mrcube_levels, mrcube_levels) IS 'implements =';

CREATE FUNCTION mrcube_levels_ne(mrcube_levels, mrcube_levels) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_ne';
COMMENT ON FUNCTION mrcube_levels_ne(mrcube_levels, mrcube_levels) IS 'implements <>';

CREATE FUNCTION mrcube_levels_hash(mrcube_levels) RETURNS integer
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_hash';
COMMENT ON FUNCTION mrcube_levels_hash(mrcube_levels) IS 'hash support';

CREATE OPERATOR = (
    LEFTARG = mrcube_levels, RIGHTARG = mrcube_levels, FUNCTION = mrcube_levels_eq,
    COMMUTATOR = =, NEGATOR = <>, RESTRICT = eqsel, JOIN = eqjoinsel, HASHES
);
CREATE OPERATOR <> (
    LEFTARG = mrcube_levels, RIGHTARG = mrcube_levels, FUNCTION = mrcube_levels_ne,
    COMMUTATOR = <>, NEGATOR = =, RESTRICT = neqsel, JOIN = neqjoinsel
);
CREATE OPERATOR CLASS mrcube_levels_ops DEFAULT FOR TYPE mrcube_levels USING hash AS
    OPERATOR 1 =, FUNCTION 1 mrcube_levels_hash(mrcube_levels);

CREATE FUNCTION mrcube_fingerprint(series mrcube_series, levels mrcube_levels) RETURNS bytea
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'mrcube_fingerprint';
COMMENT ON FUNCTION mrcube_fingerprint IS 'fills the column of an archive by which formulas find its rows';

CREATE FUNCTION mrcube_create_archive(
    name text, grid mrcube_grid, timezone text DEFAULT 'UTC', resolution float8 DEFAULT NULL, keys jsonb DEFAULT NULL
) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'mrcube_create_archive';
COMMENT ON FUNCTION mrcube_create_archive IS
    'makes an empty archive: a table of snapshots that also keeps summaries of each day, month and year';

-- Compaction reads the values of the keys as text and writes them back, which these settings make exact.
CREATE FUNCTION mrcube_adopt("table" regclass, timezone text DEFAULT NULL) RETURNS void
LANGUAGE c SET datestyle = iso SET extra_float_digits = 1 AS 'MODULE_PATHNAME', 'mrcube_adopt';
COMMENT ON FUNCTION mrcube_adopt IS 'makes an archive of a table of series, or gives an archive another time zone';

CREATE PROCEDURE mrcube_compact(archive regclass)
LANGUAGE c SET datestyle = iso SET extra_float_digits = 1 AS 'MODULE_PATHNAME', 'mrcube_compact';
COMMENT ON PROCEDURE mrcube_compact IS 'merges the short series of an archive, and brings its summaries up to date';

CREATE FUNCTION mrcube_append(
    archive regclass, ts timestamptz, cube mrcube, replace boolean DEFAULT false, keys jsonb DEFAULT NULL
) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'mrcube_append';
COMMENT ON FUNCTION mrcube_append IS
    'adds a snapshot to an archive, whether it is new or late, or replaces one. The cube must have the archive''s grid';

CREATE FUNCTION mrcube_append_series(
    archive regclass, series mrcube_series, replace boolean DEFAULT false, keys jsonb DEFAULT NULL,
    OUT added integer, OUT replaced integer, OUT unchanged integer
)
LANGUAGE c AS 'MODULE_PATHNAME', 'mrcube_append_series';
COMMENT ON FUNCTION mrcube_append_series IS 'adds many snapshots to an archive, and passes over those that it has';

CREATE FUNCTION mrcube_delete(archive regclass, during tstzrange, keys jsonb DEFAULT NULL) RETURNS bigint
LANGUAGE c SET datestyle = iso SET extra_float_digits = 1 AS 'MODULE_PATHNAME', 'mrcube_delete';
COMMENT ON FUNCTION mrcube_delete IS 'removes the snapshots in a range of time from an archive, and counts them';

CREATE FUNCTION mrcube_archive_info(archive regclass)
RETURNS TABLE (
    grid mrcube_grid, timezone text, resolution float8, during tstzrange, snapshots bigint, days bigint, months bigint,
    years bigint, bytes bigint, series_to_merge bigint, periods_to_summarize bigint
)
LANGUAGE c STABLE COST 10000 ROWS 1 SET datestyle = iso SET extra_float_digits = 1
AS 'MODULE_PATHNAME', 'mrcube_archive_info';
COMMENT ON FUNCTION mrcube_archive_info IS 'part of the view mrcube_archives';

CREATE FUNCTION mrcube_archive_gaps(archive regclass) RETURNS TABLE (first_absent timestamptz, next_present timestamptz)
LANGUAGE c STABLE COST 10000 ROWS 10 SET datestyle = iso SET extra_float_digits = 1
AS 'MODULE_PATHNAME', 'mrcube_archive_gaps';
COMMENT ON FUNCTION mrcube_archive_gaps IS 'part of the view mrcube_archives';

CREATE FUNCTION mrcube_update_archive(archive regclass) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'mrcube_update_archive';
COMMENT ON FUNCTION mrcube_update_archive(regclass) IS
    'gives an archive of release 0.3.0 its primary key, and the guards on its summaries';

CREATE FUNCTION mrcube_describe(
    "table" regclass, units text DEFAULT NULL, kind text DEFAULT NULL, variable text DEFAULT NULL, nodata text DEFAULT NULL
) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'mrcube_describe';
COMMENT ON FUNCTION mrcube_describe(regclass, text, text, text, text) IS
    'gives a table or view its unit, or its kind: instant, mean, minimum, maximum, amount or running. In a table of
readings, variable names the column, and nodata the numbers that mean no reading, or none';

CREATE FUNCTION mrcube_notes("table" regclass, variable text DEFAULT NULL) RETURNS text
LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'mrcube_notes';
COMMENT ON FUNCTION mrcube_notes(regclass, text) IS
    'the notes on a table''s column of cubes, series or readings. Those of a view include what it inherits from its table';

CREATE FUNCTION mrcube_archive_units(archive regclass) RETURNS text
LANGUAGE c STABLE STRICT AS 'MODULE_PATHNAME', 'mrcube_archive_units';
COMMENT ON FUNCTION mrcube_archive_units(regclass) IS 'part of the view mrcube_archives';

-- Whoever installs the extension may own its schema, and may have put operators and functions there. So each name
-- here is either qualified, or the extension's with exactly its argument types.
CREATE VIEW mrcube_archives AS
SELECT archive, grid, mrcube_archive_units(archive) AS units, timezone, resolution, during,
    (
        SELECT coalesce(pg_catalog.range_agg(pg_catalog.tstzrange(first_absent, next_present)), '{}')
        FROM mrcube_archive_gaps(archive) HAVING snapshots IS NOT NULL
    ) AS gaps,
    snapshots, days, months, years, bytes, series_to_merge, periods_to_summarize
FROM (
    SELECT attrelid::pg_catalog.regclass AS archive
    FROM pg_catalog.pg_attribute JOIN pg_catalog.pg_class AS c ON c.oid OPERATOR(pg_catalog.=) attrelid
    WHERE atttypid OPERATOR(pg_catalog.=) 'mrcube_series'::pg_catalog.regtype AND attname OPERATOR(pg_catalog.=) 'series'
        AND relkind OPERATOR(pg_catalog.=) ANY ('{r,p}') AND NOT pg_catalog.pg_is_other_temp_schema(relnamespace)
    -- This keeps the function away from tables that the conditions leave out.
    OFFSET 0
) AS tables, mrcube_archive_info(archive);
COMMENT ON VIEW mrcube_archives IS 'each archive that you may read: what it holds, its gaps, and what awaits compaction';
GRANT SELECT ON mrcube_archives TO PUBLIC;

-- Named indices

CREATE FUNCTION mrcube_list_indices()
RETURNS TABLE (name text, topic text, usage text, help text, unit text, source text, note text, definition text)
LANGUAGE c STABLE PARALLEL SAFE ROWS 250 AS 'MODULE_PATHNAME', 'mrcube_list_indices';
COMMENT ON FUNCTION mrcube_list_indices IS 'part of the view mrcube_indices';

CREATE VIEW mrcube_indices AS SELECT * FROM mrcube_list_indices();
COMMENT ON VIEW mrcube_indices IS 'the named indices that a formula may call, each with its definition';
GRANT SELECT ON mrcube_indices TO PUBLIC;
