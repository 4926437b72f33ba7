\pset null NULL
CREATE TEMP TABLE g AS SELECT scheme, mrcube_from_array('{{1,2},{4,8}}', mrcube_grid(2, 2, scheme => scheme)) AS cube
FROM unnest('{sum,prefix}'::text[]) AS scheme;

-- DISTINCT folds the two schemes into one row only if they agree to the bit.
SELECT DISTINCT name, rule, region_count(cube, area, rule), round(region_sum(cube, area, rule)::numeric, 12) AS sum,
       region_min(cube, area, rule), region_max(cube, area, rule)
FROM g, unnest('{center,touched,fraction}'::text[]) AS rule, (VALUES
    ('south of the centres', '(0,0),(2,0.5)'),
    ('north of the centres', '(0,0.5),(2,2)'),
    ('within a cell', '(1.25,1.25),(1.375,1.375)'),
    ('off the grid', '(5,5),(6,6)'),
    ('empty', 'POLYGON EMPTY'),
    ('with a hole', 'POLYGON((0 0,2 0,2 2,0 2),(1.125 1.125,1.25 1.125,1.25 1.25,1.125 1.25))'),
    ('self-crossing', '((0,0),(1,1),(1,0),(0,1))'),
    ('with a far part', 'MULTIPOLYGON(((0 0,1 0,1 1,0 1)),((1e9 1e9,2e9 1e9,2e9 2e9)))')) AS r (name, area)
ORDER BY name, rule;

SELECT DISTINCT s.* FROM g, region_stats(cube, box '(0,0),(2,2)') AS s;
SELECT * FROM region_stats(mrcube_from_array('{{1,2},{NaN,8}}'), box '(0,0),(1,2)');
SELECT region_sum(mrcube_from_array('{{1,2},{4,1e20}}'), polygon '((0,0),(2,0),(2,1),(1,1),(1,2),(0,2))');
SELECT region_avg(NULL, box '(0,0),(1,1)'), region_avg(cube, NULL) FROM g LIMIT 1;

-- Zones: a NULL element keeps its place, and arrays of any castable type work.
SELECT DISTINCT z.* FROM g, zonal_sums(cube, ARRAY[box '(0,0),(2,1)', NULL, '(0,0),(1,2)', '(7,7),(8,8)']) AS z ORDER BY zone;
SELECT DISTINCT z.* FROM g, zonal_stats(cube, ARRAY[NULL, '(0,0),(2,1)'], 'fraction') AS z ORDER BY zone;
SELECT count(*) FROM g, zonal_sums(cube, '{}');
SELECT zonal_sums(cube, '[5:5]={"((0,0),(2,0),(2,2))"}'::polygon[]) FROM g;

-- Longitudes.
SELECT region_sum(mrcube(x, 0, v, mrcube_grid(360, 1, centered => true, lonlat => true)), box '(-1.5,-1),(0.5,1)')
FROM (VALUES (359, 5), (0, 7)) AS r (x, v);
SELECT region_sum(mrcube_from_array(array_fill(1, '{1,360}'), mrcube_grid(360, 1, -180, srid => 4326)), box '(170,0),(190,1)');
