\pset format unaligned
\set VERBOSITY terse
SET timezone = 'UTC';
SET datestyle = 'ISO';
CREATE TABLE gauges AS
SELECT timestamptz '2026-01-01' + day * interval '1 day' AS ts, station, x, y, 10 + x + day AS rain, 100 * y AS height
FROM generate_series(0, 1) AS day, (VALUES ('a', 0, 0), ('b', 4, 0), ('c', 0, 4), ('d', 4, 4)) AS sites (station, x, y);
CREATE TABLE plots AS SELECT * FROM (VALUES (1, box '(1,1),(3,3)'), (2, '(-1,-1),(1,5)')) AS given (id, area);

-- By symmetry, the first zone has the mean of the four
SELECT ts, id, result, round(value::numeric, 2)
FROM calc_table('avg(zone, gauges.rain) AS avg; stderr(zone, gauges.rain) AS stderr', 'plots', variogram => 'linear sill=1 range=1');
SELECT method, id, round(value::numeric, 2), coverage
FROM unnest('{nearest,idw,mean}'::text[]) AS method, calc_table('max(all, gauges.rain)', 'plots', method => method);
SELECT id, value FROM calc_table('sum(all, gauges.rain)', 'gauges');
SELECT point, value FROM calc_points('min(all, gauges.rain)', ARRAY[point(1, 1), point(9, 0), NULL]);

-- Too few stations give no estimate
CREATE VIEW two_gauges AS SELECT ts, station, x, y, rain FROM gauges WHERE y = 0;
SELECT count(*), count(value) FROM calc_table('two_gauges', 'plots');

-- Refusals
CREATE FUNCTION refusal(call text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE 'SELECT * FROM ' || call;
    RETURN 'none';
EXCEPTION WHEN OTHERS THEN
    RETURN SQLSTATE || ' ' || SQLERRM;
END $$;
CREATE VIEW in_words AS SELECT ts::text, station, x, y, rain FROM gauges;
CREATE VIEW nowhere AS SELECT ts, station, rain FROM gauges;
CREATE VIEW twice AS SELECT ts, x, 0 AS y, rain + y AS rain FROM gauges;
CREATE VIEW gauge_cubes AS SELECT ts, mrcube(x, y, rain) FROM gauges GROUP BY ts;
SELECT refusal(call) FROM (VALUES
    ($$calc_table('gauges', 'plots')$$), ($$calc_table('gauges.snow', 'plots')$$), ($$calc_table('gauges.rain[z = 1]', 'plots')$$),
    ($$calc_table('public.gauge_cubes.rain', 'plots')$$),
    ($$calc_table('in_words', 'plots')$$), ($$calc_table('nowhere', 'plots')$$), ($$calc_table('twice', 'plots')$$),
    ($$calc_table('gauges.rain', 'plots', 'max')$$), ($$calc_table('gauges.rain', 'plots', 'sum')$$),
    ($$calc_table('gauges.rain', 'plots', rule => 'center')$$), ($$calc_table('gauges.rain', 'plots', method => 'spline')$$),
    ($$calc_table('gauges.rain', 'plots', 'stderr', method => 'idw')$$), ($$calc_table('gauges.rain', 'plots', variogram => 'cubic')$$),
    ($$calc_table('gauge_cubes', 'plots', 'stderr')$$), ($$calc_table('gauges.rain - gauge_cubes', 'plots')$$),
    ($$calc_table('gauges.rain; gauge_cubes AS other', 'gauges')$$), ($$calc_table('avg(zone, gauges.rain)', 'gauges')$$),
    ($$mrcube_describe('gauges', 'mm')$$), ($$mrcube_describe('gauges', variable => 'rain', nodata => 'some')$$),
    ($$mrcube_describe('gauge_cubes', nodata => '-1')$$),
    ($$region_estimate(mrcube_from_array('{1,2}'), '(0,0),(1,1)', variogram => 'linear sill=-1 range=1')$$),
    ($$region_estimate(mrcube_from_array('{1,2}'), '(0,0),(1,1)', NULL)$$)
) AS calls (call);

-- One cube: whole, recovered exactly, with too few readings, off the grid, and NULL
SELECT * FROM region_estimate(mrcube_from_array('{{1,2},{4,9}}'), '(0,0),(2,2)');
SELECT * FROM region_estimate(erase_cells(mrcube_from_array('{{1,2},{4,9}}'), '{"(0,1,1)"}'), '(1,0),(2,2)');
SELECT * FROM region_estimate(mrcube_from_array('{{1,2},{NULL,NULL}}'), '(0,0),(2,2)');
SELECT * FROM region_estimate(mrcube_from_array('{{1,2},{4,9}}'), '(5,5),(6,6)');
SELECT region_estimate(NULL, '(0,0),(2,2)') IS NULL AS of_no_cube, region_estimate(mrcube_from_array('{1}'), NULL) IS NULL AS of_no_region;

SET client_min_messages = warning;
DROP TABLE gauges, plots CASCADE;
DROP FUNCTION refusal;
