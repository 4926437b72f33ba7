-- The SQL interface of mrcube. Once released, this file never changes: see docs/releasing.md.
--
-- Every function is in C and every default is a constant, so nothing here looks a name up at run
-- time, and the extension works under any search_path.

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
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_rollup_add';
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
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500 AS 'MODULE_PATHNAME', 'mrcube_region_sum';
COMMENT ON FUNCTION region_sum(mrcube, mrcube_region, text) IS
    'the sum of the readings in a region, correctly rounded';

CREATE FUNCTION region_count(cube mrcube, region mrcube_region, rule text DEFAULT 'center') RETURNS float8
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500 AS 'MODULE_PATHNAME', 'mrcube_region_count';
COMMENT ON FUNCTION region_count(mrcube, mrcube_region, text) IS 'the number of readings in a region';

CREATE FUNCTION region_avg(cube mrcube, region mrcube_region, rule text DEFAULT 'center') RETURNS float8
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500 AS 'MODULE_PATHNAME', 'mrcube_region_avg';
COMMENT ON FUNCTION region_avg(mrcube, mrcube_region, text) IS
    'the average of the readings in a region, correctly rounded';

CREATE FUNCTION region_min(cube mrcube, region mrcube_region, rule text DEFAULT 'center') RETURNS float8
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500 AS 'MODULE_PATHNAME', 'mrcube_region_min';
COMMENT ON FUNCTION region_min(mrcube, mrcube_region, text) IS 'the least reading in a region';

CREATE FUNCTION region_max(cube mrcube, region mrcube_region, rule text DEFAULT 'center') RETURNS float8
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500 AS 'MODULE_PATHNAME', 'mrcube_region_max';
COMMENT ON FUNCTION region_max(mrcube, mrcube_region, text) IS 'the greatest reading in a region';

CREATE FUNCTION region_stats(
    cube mrcube, region mrcube_region, rule text DEFAULT 'center', OUT count float8, OUT sum float8,
    OUT avg float8, OUT min float8, OUT max float8, OUT stddev_pop float8, OUT stddev_samp float8,
    OUT cells float8, OUT empty_cells float8
)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000 AS 'MODULE_PATHNAME', 'mrcube_region_stats';
COMMENT ON FUNCTION region_stats(mrcube, mrcube_region, text) IS 'every statistic of the readings in a region';

CREATE FUNCTION zonal_sums(cube mrcube, regions mrcube_region[], rule text DEFAULT 'center')
RETURNS TABLE (zone integer, count float8, sum float8, avg float8)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 2000 ROWS 20 AS 'MODULE_PATHNAME', 'mrcube_zonal_sums';
COMMENT ON FUNCTION zonal_sums(mrcube, mrcube_region[], text) IS
    'the count, sum and average for each region, from one combined plan';

CREATE FUNCTION zonal_stats(cube mrcube, regions mrcube_region[], rule text DEFAULT 'center')
RETURNS TABLE (
    zone integer, count float8, sum float8, avg float8, min float8, max float8, stddev_pop float8,
    stddev_samp float8, cells float8, empty_cells float8
)
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 4000 ROWS 20 AS 'MODULE_PATHNAME', 'mrcube_zonal_stats';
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
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 2000 ROWS 1000 AS 'MODULE_PATHNAME', 'mrcube_cells';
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
