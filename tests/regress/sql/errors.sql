-- Prints the SQLSTATE, the message and the hint of each failing expression.
CREATE FUNCTION pg_temp.failure(expression text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    hint text;
BEGIN
    EXECUTE 'SELECT ' || replace(expression, '<G>', $g$mrcube_from_array('{{1,2},{4,8}}')$g$);
    RETURN 'NO ERROR';
EXCEPTION WHEN OTHERS THEN
    GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
    RETURN SQLSTATE || ' ' || SQLERRM || coalesce(E'\n      ' || nullif(hint, ''), '');
END $$;
\pset format unaligned
SET timezone = UTC;
\pset tuples_only on
\set ECHO none
SELECT expression || E'\n' || pg_temp.failure(expression) || E'\n' FROM unnest(string_to_array(trim(E'\n' FROM $$
mrcube_grid(0, 5)
mrcube_grid(5, -1)
mrcube_grid(5000000, 1)
mrcube_grid(5, 5, dx => 0)
mrcube_grid(5, 5, x0 => 'NaN')
mrcube_grid(5, 5, y0 => 1e18)
mrcube_grid(5, 5, fanouts => '{4,1}')
mrcube_grid(5, 5, fanouts => '{4,NULL}')
mrcube_grid(5, 5, fanouts => array_fill(2, '{33}'))
mrcube_grid(5, 5, scheme => 'tree')
mrcube_grid(361, 5, srid => 4326)
'width=5'::mrcube_grid
'width=5 height=five'::mrcube_grid
mrcube(7, 0, 1, mrcube_grid(2, 2))
mrcube(-1, 0, 1)
mrcube(0, 0, 'Infinity', mrcube_grid(2, 2))
mrcube('NaN', 0, 1)
mrcube(NULL, 0, 1)
mrcube(0, 0, 1, NULL)
mrcube(0, 0, 1, mrcube_grid(n, 2)) FROM generate_series(2, 3) AS n
rollup(mrcube_from_array('{{1}}', mrcube_grid(1, 1, dx => dx))) FROM unnest('{1,0.5}'::float8[]) AS dx
mrcube_from_array('{}')
mrcube_from_array('{{1,2,3}}', mrcube_grid(1, 3))
mrcube_from_array('{{1,-Infinity}}')
region_sum(mrcube_from_array('{1e308,1e308}'), box '(0,0),(2,1)')
mrcube_grid_of('{1,3,2}', '{0}')
mrcube_grid_of('{}', '{0}')
mrcube_grid_of('{1,NULL}', '{0}')
mrcube_grid_of('{1,2}', '{0}', x_edges => '{0,1}')
mrcube_from_bytes('\x00', 'int16', mrcube_grid(2, 3))
mrcube_from_bytes('\x00', 'int64', mrcube_grid(1, 1))
mrcube_from_bytes('\x000000000000807f', 'float32', mrcube_grid(1, 2))
mrcube_from_bytes('\x00', 'int8', mrcube_grid(1, 1), 0)
mrcube_to_bytes(<G> * 100, 'uint8')
region_quantile(<G>, '(0,0),(2,2)', 50)
region_histogram(<G>, '(0,0),(2,2)', '{2,1}')
region_histogram(<G>, '(0,0),(2,2)', '{NULL}')
region_count(<G>, mrcube_weighted('(0,0),(2,2)', <G> * 0 + 1e308))
mrcube_value(<G>, 0, 0, 'cubic')
mrcube_weighted('(0,0),(2,2)', <G> - 2)
region_avg(mrcube_from_array('{1}', mrcube_grid(1, 1, dx => 2)), mrcube_weighted('(0,0),(2,2)', <G>))
<G> + mrcube_from_array('{1}')
mrcube_calc('a + * 2', <G>)
mrcube_calc('a + b', <G>)
mrcube_calc('2 * temperature', <G>)
mrcube_calc('sqrt(a, a)', <G>)
mrcube_calc(repeat('(', 40) || 'a' || repeat(')', 40), <G>)
mrcube_reduce(<G>, 'median')
mrcube_resample(<G>, mrcube_grid(1, 1), 'cubic')
mrcube_fill(mrcube(0, 0, 1, mrcube_grid(5000, 5000)))
mrcube_series('2026-01-01Z', <G>) FROM generate_series(1, 2)
mrcube_series(NULL, <G>)
mrcube_series(to_timestamp(n), mrcube_from_array(array_fill(1, ARRAY[n]))) FROM generate_series(1, 2) AS n
mrcube_series('2026-01-01Z', erase_cells(<G>, '{"(0,0,0)"}'))
<G>::text::mrcube_series
'nonsense'::mrcube
left(<G>::text, -3)::mrcube
left(<G>::text, -4)::mrcube
overlay(<G>::text PLACING 'x' FROM 200)::mrcube
replace(<G>::text, '4 readings', '5 readings')::mrcube
('x: ' || encode('MRC\003'::bytea, 'base64'))::mrcube
region_sum(<G>, 'POLYGON((0 0,1 0,1')
region_sum(<G>, 'POLYGON((0 0,1,5 0,1 1))')
region_sum(<G>, 'POINT(1 1)')
region_sum(<G>, 'CURVEPOLYGON(CIRCULARSTRING(0 0,2 0,0 0))')
mrcube_unwrap(box '(0,0),(500000,1)')
region_sum(<G>, polygon '((0,0),(1,1))')
region_sum(<G>, polygon '((0,0),(1,NaN),(1,1))')
region_sum(<G>, box '(0,0),(Infinity,1)')
region_sum(<G>, repeat('GEOMETRYCOLLECTION(', 99))
region_sum(<G>, box '(0,0),(1,1)', 'middle')
region_sum(mrcube_from_array('{1}', mrcube_grid(1, 1, srid => 4326)), 'SRID=3857;POLYGON((0 0,1 0,1 1))')
region_sum(mrcube_from_array('{1}', mrcube_grid(1, 1, srid => 4326)), box '(0,0),(500000,1)')
zonal_sums(<G>, array_fill(NULL::mrcube_region, '{1048577}'))
mrcube_cells(<G>, 2)
region_plan(box '(0,0),(1,1)', planner => 'best')
region_plan(box '(0,0),(1,1)', planner => 'prefix')
region_plan(box '(0,0),(1,1)', mrcube_grid(99, 99, scheme => 'prefix'), 'psquery')
region_plan(box '(0,0),(1,1)', mrcube_grid(999, 999, fanouts => '{999}'), 'maxflow')
region_plan(box '(0,0),(4000000,4000000)', mrcube_grid(4000000, 4000000, fanouts => '{}'))
region_sum(mrcube(0, 0, 1, mrcube_grid(4000000, 4000000, fanouts => '{}')), box '(0,0),(4000000,4000000)')
mrcube(0, 0, 1, mrcube_grid(4000000, 4000000, fanouts => '{4000000}', scheme => 'prefix'))
combined_plan(ARRAY[box '(-1,0),(1,1)'])
combined_plan(ARRAY[box '(0,0),(2,2)', '(0,0),(1,1)'], failed_cells => ARRAY[(0,0,0), (0,1,0)]::mrcube_cell[])
region_plan(box '(0,0),(1,1)', mrcube_grid(2, 2), 'greedy', ARRAY[(0,0,0)]::mrcube_cell[])
recover_area(<G>, ARRAY[(0,2,0)]::mrcube_cell[])
recover_area(<G>, ARRAY[(5,0,0)]::mrcube_cell[])
recover_area(<G>, ARRAY[(0,NULL,1)]::mrcube_cell[])
erase_cells(<G>, ARRAY[NULL]::mrcube_cell[])
erase_cells(<G>, array_fill(NULL::mrcube_cell, '{4194305}'))
erase_cells(mrcube(0, 4000000, 1), array_fill((11,0,0)::mrcube_cell, '{9}'))
mrcube_from_reports(0, 0, 0, n, mrcube_grid(2, 2)) FROM generate_series(1, 2) AS n
mrcube_from_reports(0, 0, 0, 1, mrcube_grid(2, 2, scheme => 'prefix'))
mrcube_from_reports(0, 0, -1, 1, mrcube_grid(2, 2))
network_nodes(<G>, -1)
network_nodes(erase_cells(<G>, ARRAY[(0,0,0)]::mrcube_cell[]))
recover_node(<G>, 2, 0)
$$), E'\n')) AS expression;
