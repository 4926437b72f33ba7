\pset null NULL
-- Without a grid: unit cells from (0,0). Many readings may share a cell; NULL and NaN are none.
SELECT c.* FROM (SELECT mrcube(x, y, v) AS cube FROM (VALUES
    (0, 0, 1), (0.5, 0.9, 2), (3.2, 1, 4), (1, 1, NULL), (1, 2, 'NaN'::float8), (NULL, NULL, NULL)) AS r (x, y, v)) AS s,
    mrcube_cells(cube) AS c;
SELECT (mrcube_info(mrcube(3.2, 2, NULL))).*;

-- A reading on a border goes to its greater side, whichever way the steps run.
SELECT x FROM mrcube_cells((SELECT mrcube(0.3, 0, 1, mrcube_grid(9, 1, dx => 0.1))));
SELECT region_sum(mrcube(x, y, v, mrcube_grid(2, 2, y0 => 2, dy => -1)), box '(0,0),(2,1)') AS by_coordinates,
       region_sum(mrcube_from_array('{{1,2},{4,8}}', mrcube_grid(2, 2, y0 => 2, dy => -1)), box '(0,0),(2,1)') AS by_index
FROM (VALUES (0, 0, 1), (1, 0, 2), (0, 1, 4), (1, 1, 8)) AS r (x, y, v);
SELECT count(*), min(count), max(count) FROM mrcube_cells((
    SELECT mrcube(0, 5500000 + n / 10.0, 1, mrcube_grid(1, 1000, y0 => 5500000, dy => 0.1)) FROM generate_series(0, 999) AS n));
SELECT bounds FROM mrcube_cells((SELECT mrcube(0, 0, 1, mrcube_grid(4, 4, dx => 0.25, centered => true))));

-- Exactness.
SELECT region_sum(mrcube(0, 0, v), box '(0,0),(1,1)') FROM unnest('{16777216,1,1}'::float4[]) AS v;
SELECT (region_stats(mrcube(n, 0, 1e9 + n), box '(0,0),(9,1)')).stddev_samp FROM generate_series(1, 3) AS n;
SELECT region_sum(mrcube(0, 0, v), box '(0,0),(1,1)'), sum(v) FROM unnest('{1e20,1,-1e20}'::float8[]) AS v;

-- No rows, and NULL cubes.
SELECT mrcube(n, n, n) FILTER (WHERE false), rollup(NULL::mrcube) FROM generate_series(1, 2) AS n;
SELECT rollup(cube) = mrcube_from_array('{{1,2},{4,8}}') AS same
FROM (VALUES (NULL), (mrcube_from_array('{{1,2},{4,8}}')), (NULL)) AS r (cube);

-- Cubes of different sizes roll up into the cube of all their rows.
CREATE TEMP TABLE growing AS SELECT n, n * 3 AS x, n % 5 AS y, 1 / (n + 1.0) AS v FROM generate_series(0, 40) AS n;
SELECT rollup(cube) = (SELECT mrcube(x, y, v) FROM growing) AS same
FROM (SELECT mrcube(x, y, v) AS cube FROM growing GROUP BY n / 2) AS parts;
