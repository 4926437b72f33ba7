-- What mrcube 0.4.0 adds and mends. Once released, this file never changes: see docs/releasing.md.

-- Equality of levels, by which a subscriber finds a row under REPLICA IDENTITY FULL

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

-- Archives

CREATE OR REPLACE FUNCTION mrcube_adopt("table" regclass, timezone text DEFAULT NULL) RETURNS void
LANGUAGE c SET datestyle = iso SET extra_float_digits = 1 AS 'MODULE_PATHNAME', 'mrcube_adopt';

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
CREATE OR REPLACE VIEW mrcube_archives AS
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

SELECT mrcube_update_archive(archive) FROM mrcube_archives;

-- Formulas

CREATE OR REPLACE FUNCTION calc_zones(
    formula text, regions mrcube_region[], rule text DEFAULT NULL, during tstzrange DEFAULT NULL,
    timezone text DEFAULT 'UTC', missing float8 DEFAULT 0
) RETURNS TABLE (ts timestamptz, zone integer, result text, count float8, sum float8, avg float8, coverage float8)
LANGUAGE c STABLE COST 100000 AS 'MODULE_PATHNAME', 'mrcube_calc_zones';
COMMENT ON FUNCTION calc_zones(text, mrcube_region[], text, tstzrange, text, float8) IS
    'works a formula such as sum(year, max(day, t2m) > 298.15) out for each cell of the tables that it names, and
averages it over each region. zone is the position in the array, from 1. With no rule, avg goes by area, and count and sum
by fraction, but the sum of a depth or a density is its integral. missing is the share of a period''s time steps that may be missing';

CREATE OR REPLACE FUNCTION calc_figures(
    formula text, regions mrcube_region[], statistics text[], rule text DEFAULT NULL, during tstzrange DEFAULT NULL,
    timezone text DEFAULT 'UTC', missing float8 DEFAULT 0
) RETURNS TABLE (ts timestamptz, zone integer, result text, figures float8[])
LANGUAGE c STABLE COST 100000 AS 'MODULE_PATHNAME', 'mrcube_calc_figures';

CREATE OR REPLACE FUNCTION calc_plan(
    formula text, regions mrcube_region[], rule text DEFAULT NULL, during tstzrange DEFAULT NULL,
    timezone text DEFAULT 'UTC', missing float8 DEFAULT 0
) RETURNS TABLE (input text, time_level text, space_level integer, reads bigint)
LANGUAGE c STABLE COST 10000 ROWS 4 AS 'MODULE_PATHNAME', 'mrcube_calc_plan';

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

-- Estimates

CREATE FUNCTION region_estimate(
    cube mrcube, region mrcube_region, rule text DEFAULT 'center', variogram text DEFAULT NULL, OUT avg float8,
    OUT stderr float8, OUT readings float8
)
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100000 AS 'MODULE_PATHNAME', 'mrcube_region_estimate';
COMMENT ON FUNCTION region_estimate(mrcube, mrcube_region, text, text) IS
    'the mean of a region''s cells with its standard error, where the empty and the lost ones are estimated by kriging';

-- Named indices

CREATE FUNCTION mrcube_list_indices()
RETURNS TABLE (name text, topic text, usage text, help text, unit text, source text, note text, definition text)
LANGUAGE c STABLE PARALLEL SAFE ROWS 250 AS 'MODULE_PATHNAME', 'mrcube_list_indices';
COMMENT ON FUNCTION mrcube_list_indices IS 'part of the view mrcube_indices';

CREATE VIEW mrcube_indices AS SELECT * FROM mrcube_list_indices();
COMMENT ON VIEW mrcube_indices IS 'the named indices that a formula may call, each with its definition';
GRANT SELECT ON mrcube_indices TO PUBLIC;
