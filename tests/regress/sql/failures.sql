\pset null NULL
CREATE TEMP TABLE p AS
SELECT mrcube(x, y, 1 + x + 8 * y, mrcube_grid(8, 8, fanouts => '{2,2,2}')) AS cube,
       polygon '((0,0),(4,0),(4,4),(8,4),(8,8),(4,8),(4,5),(3,5),(3,6),(2,6),(2,4),(0,4))' AS q1
FROM generate_series(0, 7) AS x, generate_series(0, 7) AS y;

SELECT r.* FROM p, recover_area(cube, ARRAY[(2,1,1)]::mrcube_cell[]) AS r;
SELECT r.* FROM p, recover_area(cube, ARRAY[(2,1,1), (2,1,1), (0,7,7)]::mrcube_cell[], q1) AS r;
SELECT r.* FROM p, recover_area(cube, ARRAY[(2,1,0), (2,1,1)]::mrcube_cell[], q1) AS r;
SELECT r.* FROM p, recover_area(cube, ARRAY[(2,1,1)]::mrcube_cell[], q1, junctions => true) AS r;
SELECT r.* FROM p, recover_cells(cube, ARRAY[(0,0,0), (0,0,1), (0,0,2), (0,0,0)]::mrcube_cell[]) AS r;
SELECT area_cells(q1, mrcube_grid(cube)), area_cells('POLYGON EMPTY', mrcube_grid(cube)) FROM p;

-- An erased cube stores, dumps, answers what it can, and rolls up.
CREATE TEMP TABLE erased AS SELECT erase_cells(cube, ARRAY[(2,1,0), (2,1,1)]::mrcube_cell[]) AS cube, q1 FROM p;
SELECT split_part(cube::text, ':', 1), cube::text::mrcube = cube AS same, (mrcube_info(cube)).lost_cells FROM erased;
SELECT z.* FROM erased, zonal_stats(cube, ARRAY[q1, polygon(box '(4,0),(8,8)'), polygon(box '(0,0),(2,1)')]) AS z;
SELECT r.* FROM erased, recover_area(cube, region => q1) AS r;
SELECT region_sum(rollup(cube), box '(4,0),(8,8)'), region_sum(rollup(cube), box '(4,0),(8,4)')
FROM (SELECT cube FROM erased UNION ALL SELECT cube FROM p) AS both_cubes;
SELECT erase_cells(cube, NULL) = cube AS unchanged FROM p;

-- Reports: sums only.
CREATE TEMP TABLE reported AS
SELECT mrcube_from_reports(level, x, y, sum, mrcube_grid(4, 1, fanouts => '{2,2}')) AS cube
FROM (VALUES (0, 0, 0, 1), (0, 0, 0, 1), (0, 1, 0, 2), (1, 0, 0, 3.5), (2, 0, 0, 13), (0, 2, 0, NULL)) AS r (level, x, y, sum);
SELECT z.* FROM reported, zonal_stats(cube, ARRAY[box '(0,0),(2,1)', '(2,0),(4,1)', '(0,0),(3,1)']) AS z;
SELECT nonnegative, r.* FROM reported, unnest('{f,t}'::bool[]) AS nonnegative,
    recover_area(cube, NULL, box '(0,0),(3,1)', nonnegative => nonnegative) AS r;
SELECT readings, lost_cells, max_difference FROM reported, mrcube_info(cube);
SELECT c.* FROM reported, mrcube_cells(cube) AS c;

-- The network, on a ragged grid.
SELECT mrcube_from_array('{{1,2,3},{4,5,6},{7,8,9}}', mrcube_grid(3, 3, fanouts => '{2,2}')) AS small \gset
SELECT * FROM network_nodes(:'small');
SELECT * FROM recover_node(:'small', 1, 1);
SELECT * FROM recover_node(:'small', 0, 0, spare_levels => 1);
SELECT * FROM recover_node(:'small', 2, 2);
