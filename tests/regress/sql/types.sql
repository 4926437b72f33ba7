-- Grids: defaults, and text that reads back as the same grid.
SELECT mrcube_grid(49, 33, -10, 50, 0.25, centered => true);
SELECT mrcube_grid(7000, 3500, -130, 55, 0.01, -0.01, srid => 4326, scheme => 'PREFIX');
SELECT mrcube_grid(1, 1), 'height=5 width=9 dx=0.1 fanouts={2,3}'::mrcube_grid;
SELECT g::text::mrcube_grid = g AS same, g <> mrcube_grid(3, 3) AS differs FROM mrcube_grid(3, 3, 0.1, 1e-7, 1 / 3::float8) AS g;
SELECT mrcube_grid(NULL, 3) IS NULL AS is_null;

-- Regions: every form and cast gives one text.
SELECT DISTINCT region FROM unnest(ARRAY[
    polygon '((0,0),(2.5,0),(2.5,1),(0,1))',
    box '(2.5,1),(0,0)',
    text 'polygon ((0 0, 2.5 0, 2.5 1, 0 1))',
    varchar '[(0,0),(2.5,1)]',
    '{"type": "Polygon", "coordinates": [[[0, 0], [2.5, 0], [2.5, 1], [0, 1], [0, 0]]]}',
    mrcube_region(bytea '\x00000000030000000100000004'
        || float8send(0) || float8send(0) || float8send(2.5) || float8send(0)
        || float8send(2.5) || float8send(1) || float8send(0) || float8send(1))
]::mrcube_region[]) AS region;
SELECT 'SRID=4326;MULTIPOLYGON(((0 0,1e-9 0,1e20 1)),((0 0,4 0,4 4),(2 1,3 1,3 2)))'::mrcube_region, 'POINT EMPTY'::mrcube_region;

-- Cubes: a readable start, and equality by contents.
SELECT mrcube_from_array('{{1,2},{4,8}}') AS g \gset
SELECT left(:'g', 44), :'g'::mrcube = mrcube_from_array('{{1,2},{4,8}}') AS same, :'g'::mrcube <> mrcube_from_array('{{1,2},{4,9}}') AS differs;
SELECT count(*) FROM (SELECT DISTINCT mrcube_from_array(ARRAY[n % 3]) FROM generate_series(1, 9) AS n) AS cubes;
SELECT * FROM mrcube_info(:'g');
SELECT mrcube_grid(:'g'::mrcube) = mrcube_grid(2, 2) AS same;
SELECT * FROM mrcube_cells(mrcube_from_array('{{1,2},{NaN,NULL}}', mrcube_grid(2, 2, 10, 2, 0.5, -1)));
SELECT * FROM mrcube_cells(:'g', 1);

-- Every function is commented. Only those that name a table are not immutable and parallel safe.
SELECT proname, provolatile, proparallel, obj_description(p.oid, 'pg_proc') IS NOT NULL AS is_commented
FROM pg_proc AS p JOIN pg_depend AS d ON d.objid = p.oid AND d.deptype = 'e'
JOIN pg_extension AS e ON e.oid = d.refobjid AND extname = 'mrcube'
WHERE provolatile <> 'i' OR proparallel <> 's' OR obj_description(p.oid, 'pg_proc') IS NULL ORDER BY 1;
