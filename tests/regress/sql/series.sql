\pset format unaligned
SET timezone = UTC;
SET datestyle = ISO;

CREATE TABLE packed AS
SELECT mrcube_series(ts, mrcube_from_array(readings)) AS series
FROM (VALUES (timestamptz '2026-01-03', '{4,NULL}'::float8[]), ('2026-01-01', '{1,2}'), (NULL, NULL), ('infinity', '{NULL,NULL}'))
     AS snapshots (ts, readings);

SELECT split_part(series::text, ':', 1), series::text::mrcube_series = series AS same, series_during(series) FROM packed;
SELECT i.* FROM packed, series_info(series) AS i;
SELECT ts, mrcube_to_array(cube) FROM packed, series_cubes(series);
SELECT r.* FROM packed, region_series(series, '(0,0),(2,1)') AS r;
SELECT z.* FROM packed, zonal_series(series, ARRAY[NULL, box '(1,0),(2,1)'], during => '(,2026-01-03]') AS z;
SELECT z.* FROM packed, zonal_series_stats(series, ARRAY[box '(0.5,0),(2,1)'], 'fraction', '(,2026-01-03)') AS z;
SELECT p.* FROM packed, point_series(series, 1, 0.5, 'bilinear') AS p;
SELECT mrcube_to_array(series_rollup(series)), series_rollup(series, '(2026-01-01,2026-01-03)') IS NULL AS none FROM packed;

-- Nothing in, nothing out
SELECT mrcube_series(now(), NULL) IS NULL AS is_null;
SELECT (SELECT count(*) FROM series_cubes(series, 'empty')) AS cubes, (SELECT count(*) FROM zonal_series(series, '{}')) AS zones,
       (SELECT count(*) FROM region_series(series, NULL)) AS regions, (SELECT count(*) FROM point_series(NULL, 0, 0)) AS points
FROM packed;
