\pset format unaligned

-- Bytes of arrays, row by row from y = 0
SELECT mrcube_to_array(cube), mrcube_to_bytes(cube, 'float32'), (mrcube_info(cube)).format_version
FROM mrcube_from_bytes('\x0100 0200 ffff 0400', 'int16', mrcube_grid(2, 2), 0.5, 100, nodata => -1) AS cube;
SELECT cube = mrcube_from_array('{1,255}'), mrcube_to_bytes(cube, 'uint8'), mrcube_to_bytes(cube), (mrcube_info(cube)).format_version
FROM mrcube_from_bytes('\x01ff', 'UINT8', mrcube_grid(2, 1), NULL, NULL) AS cube;
SELECT mrcube_from_bytes(NULL, 'int8', mrcube_grid(1, 1)) IS NULL AS is_null;

-- Grids from coordinates
SELECT mrcube_grid_of(ARRAY[10.05, 10.15, 10.25]::float4[], '{50,49}', 4326, scheme => 'area');
SELECT mrcube_grid_of(array_agg(DISTINCT lon), array_agg(DISTINCT lat))
FROM (VALUES (0, -60), (90, -60), (0, 10), (180, 70)) AS readings (lon, lat);
SELECT * FROM mrcube_coordinates(mrcube_grid_of('{5}', '{1,2}', x_edges => '{4,6}', y_edges => '{0,1.5,9}'));
SELECT * FROM mrcube_coordinates(mrcube_grid(2, 1, 10, 50, 0.5, -1));

-- Uneven axes in other functions
CREATE TABLE uneven AS SELECT mrcube_from_array('{{1},{10},{100}}', mrcube_grid_of('{0}', '{0,1,5}', x_edges => '{-1,1}')) AS cube;
SELECT y, bounds FROM uneven, mrcube_cells(cube) ORDER BY y;
SELECT rule, region_sum(cube, '(-1,0),(1,4)', rule) FROM uneven, unnest('{center,touched,fraction,area}'::text[]) AS rule;
SELECT mrcube_value(cube, 0, 3.5), mrcube_value(cube, 0, 3, 'bilinear'), cube::text::mrcube = cube AS same FROM uneven;
