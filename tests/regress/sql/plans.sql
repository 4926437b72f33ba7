\pset null NULL
\set p 'mrcube_grid(8, 8, fanouts => ''{2,2,2}'')'
\set q1 'polygon ''((0,0),(4,0),(4,4),(8,4),(8,8),(4,8),(4,5),(3,5),(3,6),(2,6),(2,4),(0,4))'''
\set q2 'polygon ''((0,0),(4,0),(4,4),(8,4),(8,8),(4,8),(4,5),(2,5),(2,4),(0,4))'''
\set ECHO none
\echo -- The example of the paper under greedy, mincut and maxflow; then both queries, on the default grid too.
SELECT * FROM region_plan(:q1, :p, 'greedy');
SELECT * FROM region_plan(:q1, :p);
SELECT * FROM region_plan(:q1, :p, 'maxflow');
SELECT * FROM combined_plan(ARRAY[:q1, :q2], :p);
SELECT query, sum(coefficient * area(bounds)) AS area FROM combined_plan(ARRAY[:q1, NULL, :q2]) GROUP BY 1 ORDER BY 1;
\echo -- Around a failed cell.
SELECT * FROM region_plan(:q1, :p, failed_cells => ARRAY[(2,1,1)]::mrcube_cell[]);
\set ECHO all
-- Prefix grids, and weights.
SELECT planner, p.* FROM unnest('{prefix,psquery}'::text[]) AS planner,
    region_plan(box '(2,2),(4,4)', mrcube_grid(4, 4, fanouts => '{4}', scheme => 'prefix'), planner) AS p;
SELECT * FROM region_plan(box '(10,10),(90,70)', mrcube_grid(100, 100, fanouts => '{100}', scheme => 'prefix'));
SELECT * FROM region_plan(box '(0,0),(1.5,1)', mrcube_grid(2, 2), rule => 'fraction');
SELECT (SELECT count(*) FROM combined_plan('{}')) AS no_queries, (SELECT count(*) FROM region_plan(NULL)) AS no_region;

-- Thousands of adjacent zones, and a thousand overlapping ones, are ordinary input.
SELECT count(DISTINCT query), sum(coefficient * area(bounds)) FROM combined_plan(ARRAY(
    SELECT box(point(x * 9, y * 7), point(x * 9 + 9, y * 7 + 7)) FROM generate_series(0, 59) AS x, generate_series(0, 49) AS y));
SELECT count(DISTINCT query), sum(coefficient * area(bounds)) FROM combined_plan(ARRAY(
    SELECT box(point(n % 97, n % 89), point(n % 97 + 50, n % 89 + 40)) FROM generate_series(1, 1000) AS n));
