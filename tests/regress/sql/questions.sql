\pset format unaligned
CREATE TABLE small AS SELECT mrcube_from_array('{{0,0},{0,10},{NULL,4}}') AS cube, box '(0,0),(2,3)' AS whole;

-- Areas
SELECT round(region_count(mrcube_from_array(array_fill(1, '{3,4}'), mrcube_grid(4, 3, 0, -90, 90, centered => true, srid => 4326)),
                          '(-180,-90),(180,90)', 'area') / (4 * pi() * 6371007.2 ^ 2) * 1e12) AS earths_in_trillionths;
SELECT kind, coefficient FROM region_plan('(0,0),(2,2)', mrcube_grid(2, 2, dx => 3), rule => 'area');
SELECT level, kind FROM region_plan('(0,0),(2,2)', mrcube_grid(2, 2, srid => 4326, scheme => 'area'), rule => 'area');

-- Distributions
SELECT region_median(cube, '(0,0),(2,2)', 'fraction'), region_quantile(cube, whole, 0.875), region_quantiles(cube, whole, '{1,NULL,0}'),
       region_mode(cube, whole), region_median(cube, '(5,5),(6,6)') AS of_nothing
FROM small;
SELECT h.* FROM small, region_histogram(cube, whole, '{0,4,4}') AS h;
SELECT h.* FROM small, region_histogram(cube, '(5,5),(6,6)', '{}') AS h;
SELECT c.* FROM small, region_classes(cube, '(0.5,0),(2,3)', 'fraction') AS c;
SELECT e.* FROM small, region_extremes(cube, whole) AS e;
SELECT mrcube_value(cube, 1.2, 1.9), mrcube_value(cube, 1, 1, 'bilinear'), mrcube_value(cube, 0.5, 2.5) AS empty,
       mrcube_value(cube, 9, 9) AS off_the_grid
FROM small;

-- Where lost cells leave the answer open
CREATE VIEW damaged AS SELECT erase_cells(cube, '{"(0,0,0)","(0,1,1)"}') AS cube, whole FROM small;
SELECT region_median(cube, whole) IS NULL AS is_open, c.* FROM damaged, region_classes(cube, whole) AS c;
SELECT h.* FROM damaged, region_histogram(cube, whole, '{5}') AS h;

-- Weighted regions
SELECT left(region::text, 27), region_avg(cube, region), region_sum(cube, region, 'touched'), region::text::mrcube_region = region AS same
FROM small, mrcube_weighted(whole, mrcube_from_array('{{8},{2}}', mrcube_grid(1, 2, dx => 2)), mrcube_grid(cube)) AS region;

-- Cubes from cubes
SELECT mrcube_to_array(mrcube_calc('a > 1', cube)), mrcube_to_array(mrcube_calc('coalesce(a / b, -1)', cube, cube)),
       mrcube_to_array(1 - cube * 2), mrcube_calc('a', cube, NULL) IS NULL AS is_null
FROM small;
SELECT method, mrcube_to_array(mrcube_resample(cube, mrcube_grid(1, 2, dx => 2), method))
FROM small, unnest('{avg,sum,nearest}'::text[]) AS method;
SELECT method, (SELECT array_agg(round(value * 1e9) / 1e9) FROM unnest(mrcube_to_array(mrcube_fill(cube, method))) AS value)
FROM mrcube_from_array('{0,NULL,NULL,9}') AS cube, unnest('{smooth,nearest}'::text[]) AS method;
