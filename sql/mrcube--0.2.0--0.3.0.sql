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
    'works a formula such as sum(year, max(day, t2m) > 298.15) out for each cell of the tables that it names, and
averages it over each region. zone is the position in the array, from 1. Under the rule area, count is an area and sum
an integral. missing is the share of a period''s time steps that may be missing';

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
    'works a formula out as calc_zones does, and gives its value at each point. point is the position in the array';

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
    'how many stored values calc_zones would read of each input. time_level is step, day, month or year. space_level
is 0 for single cells, and higher for larger blocks of them';

CREATE FUNCTION mrcube_calc_part(
    formula text, regions mrcube_region[], points point[], statistics text[], choice text, first_step integer,
    end_step integer, shard regclass, notes text, times bytea[], during tstzrange, timezone text, missing float8
) RETURNS bytea
LANGUAGE c STABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'mrcube_calc_part';
COMMENT ON FUNCTION mrcube_calc_part IS 'internal: the share of a formula that a parallel worker or a Citus worker runs';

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
CREATE FUNCTION mrcube_adopt("table" regclass, timezone text DEFAULT 'UTC') RETURNS void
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

CREATE VIEW mrcube_archives AS
SELECT archive, grid, pg_catalog.col_description(archive, attnum)::jsonb #>> '{attributes, units}' AS units,
    timezone, resolution, during,
    (
        SELECT coalesce(pg_catalog.range_agg(pg_catalog.tstzrange(first_absent, next_present)), '{}')
        FROM mrcube_archive_gaps(archive)
    ) AS gaps,
    snapshots, days, months, years, bytes, series_to_merge, periods_to_summarize
FROM (
    SELECT attrelid::regclass AS archive, attnum
    FROM pg_catalog.pg_attribute JOIN pg_catalog.pg_class AS c ON c.oid = attrelid
    WHERE atttypid = 'mrcube_series'::regtype AND attname = 'series' AND relkind IN ('r', 'p')
        AND pg_catalog.has_schema_privilege(relnamespace, 'USAGE')
        AND NOT pg_catalog.pg_is_other_temp_schema(relnamespace)
    -- This keeps the function away from tables that the conditions leave out.
    OFFSET 0
) AS tables, mrcube_archive_info(archive);
COMMENT ON VIEW mrcube_archives IS 'each archive that you may read: what it holds, its gaps, and what awaits compaction';
GRANT SELECT ON mrcube_archives TO PUBLIC;
