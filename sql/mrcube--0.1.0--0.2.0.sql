-- What mrcube 0.2.0 adds. Once released, this file never changes: see docs/releasing.md.

-- Order and seeded hashes
--
-- Boxes, polygons and text cast to regions implicitly, and would borrow a plain < from them. So the
-- operators have names that nothing else asks for. Sorts and indexes find them by their class.

CREATE FUNCTION mrcube_cmp(mrcube, mrcube) RETURNS integer
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_cmp';
COMMENT ON FUNCTION mrcube_cmp(mrcube, mrcube) IS 'b-tree support';

CREATE FUNCTION mrcube_lt(mrcube, mrcube) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_lt';
COMMENT ON FUNCTION mrcube_lt(mrcube, mrcube) IS 'implements #<#';

CREATE FUNCTION mrcube_le(mrcube, mrcube) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_le';
COMMENT ON FUNCTION mrcube_le(mrcube, mrcube) IS 'implements #<=#';

CREATE FUNCTION mrcube_ge(mrcube, mrcube) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_ge';
COMMENT ON FUNCTION mrcube_ge(mrcube, mrcube) IS 'implements #>=#';

CREATE FUNCTION mrcube_gt(mrcube, mrcube) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_gt';
COMMENT ON FUNCTION mrcube_gt(mrcube, mrcube) IS 'implements #>#';

CREATE OPERATOR #<# (
    LEFTARG = mrcube, RIGHTARG = mrcube, FUNCTION = mrcube_lt, COMMUTATOR = #>#, NEGATOR = #>=#
);
CREATE OPERATOR #<=# (
    LEFTARG = mrcube, RIGHTARG = mrcube, FUNCTION = mrcube_le, COMMUTATOR = #>=#, NEGATOR = #>#
);
CREATE OPERATOR #>=# (
    LEFTARG = mrcube, RIGHTARG = mrcube, FUNCTION = mrcube_ge, COMMUTATOR = #<=#, NEGATOR = #<#
);
CREATE OPERATOR #># (
    LEFTARG = mrcube, RIGHTARG = mrcube, FUNCTION = mrcube_gt, COMMUTATOR = #<#, NEGATOR = #<=#
);
CREATE OPERATOR CLASS mrcube_ops DEFAULT FOR TYPE mrcube USING btree AS
    OPERATOR 1 #<#, OPERATOR 2 #<=#, OPERATOR 3 =, OPERATOR 4 #>=#, OPERATOR 5 #>#,
    FUNCTION 1 mrcube_cmp(mrcube, mrcube);

CREATE FUNCTION mrcube_hash_extended(mrcube, bigint) RETURNS bigint
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_hash_extended';
COMMENT ON FUNCTION mrcube_hash_extended(mrcube, bigint) IS 'hash support';
ALTER OPERATOR FAMILY mrcube_ops USING hash ADD FUNCTION 2 mrcube_hash_extended(mrcube, bigint);

CREATE FUNCTION mrcube_grid_cmp(mrcube_grid, mrcube_grid) RETURNS integer
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_cmp';
COMMENT ON FUNCTION mrcube_grid_cmp(mrcube_grid, mrcube_grid) IS 'b-tree support';

CREATE FUNCTION mrcube_grid_lt(mrcube_grid, mrcube_grid) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_lt';
COMMENT ON FUNCTION mrcube_grid_lt(mrcube_grid, mrcube_grid) IS 'implements #<#';

CREATE FUNCTION mrcube_grid_le(mrcube_grid, mrcube_grid) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_le';
COMMENT ON FUNCTION mrcube_grid_le(mrcube_grid, mrcube_grid) IS 'implements #<=#';

CREATE FUNCTION mrcube_grid_ge(mrcube_grid, mrcube_grid) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_ge';
COMMENT ON FUNCTION mrcube_grid_ge(mrcube_grid, mrcube_grid) IS 'implements #>=#';

CREATE FUNCTION mrcube_grid_gt(mrcube_grid, mrcube_grid) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_gt';
COMMENT ON FUNCTION mrcube_grid_gt(mrcube_grid, mrcube_grid) IS 'implements #>#';

CREATE OPERATOR #<# (
    LEFTARG = mrcube_grid, RIGHTARG = mrcube_grid, FUNCTION = mrcube_grid_lt, COMMUTATOR = #>#, NEGATOR = #>=#
);
CREATE OPERATOR #<=# (
    LEFTARG = mrcube_grid, RIGHTARG = mrcube_grid, FUNCTION = mrcube_grid_le, COMMUTATOR = #>=#, NEGATOR = #>#
);
CREATE OPERATOR #>=# (
    LEFTARG = mrcube_grid, RIGHTARG = mrcube_grid, FUNCTION = mrcube_grid_ge, COMMUTATOR = #<=#, NEGATOR = #<#
);
CREATE OPERATOR #># (
    LEFTARG = mrcube_grid, RIGHTARG = mrcube_grid, FUNCTION = mrcube_grid_gt, COMMUTATOR = #<#, NEGATOR = #<=#
);
CREATE OPERATOR CLASS mrcube_grid_ops DEFAULT FOR TYPE mrcube_grid USING btree AS
    OPERATOR 1 #<#, OPERATOR 2 #<=#, OPERATOR 3 =, OPERATOR 4 #>=#, OPERATOR 5 #>#,
    FUNCTION 1 mrcube_grid_cmp(mrcube_grid, mrcube_grid);

CREATE FUNCTION mrcube_grid_hash_extended(mrcube_grid, bigint) RETURNS bigint
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_hash_extended';
COMMENT ON FUNCTION mrcube_grid_hash_extended(mrcube_grid, bigint) IS 'hash support';
ALTER OPERATOR FAMILY mrcube_grid_ops USING hash ADD FUNCTION 2 mrcube_grid_hash_extended(mrcube_grid, bigint);

CREATE FUNCTION mrcube_region_cmp(mrcube_region, mrcube_region) RETURNS integer
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_cmp';
COMMENT ON FUNCTION mrcube_region_cmp(mrcube_region, mrcube_region) IS 'b-tree support';

CREATE FUNCTION mrcube_region_lt(mrcube_region, mrcube_region) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_lt';
COMMENT ON FUNCTION mrcube_region_lt(mrcube_region, mrcube_region) IS 'implements #<#';

CREATE FUNCTION mrcube_region_le(mrcube_region, mrcube_region) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_le';
COMMENT ON FUNCTION mrcube_region_le(mrcube_region, mrcube_region) IS 'implements #<=#';

CREATE FUNCTION mrcube_region_ge(mrcube_region, mrcube_region) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_ge';
COMMENT ON FUNCTION mrcube_region_ge(mrcube_region, mrcube_region) IS 'implements #>=#';

CREATE FUNCTION mrcube_region_gt(mrcube_region, mrcube_region) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_gt';
COMMENT ON FUNCTION mrcube_region_gt(mrcube_region, mrcube_region) IS 'implements #>#';

CREATE OPERATOR #<# (
    LEFTARG = mrcube_region, RIGHTARG = mrcube_region, FUNCTION = mrcube_region_lt, COMMUTATOR = #>#, NEGATOR = #>=#
);
CREATE OPERATOR #<=# (
    LEFTARG = mrcube_region, RIGHTARG = mrcube_region, FUNCTION = mrcube_region_le, COMMUTATOR = #>=#, NEGATOR = #>#
);
CREATE OPERATOR #>=# (
    LEFTARG = mrcube_region, RIGHTARG = mrcube_region, FUNCTION = mrcube_region_ge, COMMUTATOR = #<=#, NEGATOR = #<#
);
CREATE OPERATOR #># (
    LEFTARG = mrcube_region, RIGHTARG = mrcube_region, FUNCTION = mrcube_region_gt, COMMUTATOR = #<#, NEGATOR = #<=#
);
CREATE OPERATOR CLASS mrcube_region_ops DEFAULT FOR TYPE mrcube_region USING btree AS
    OPERATOR 1 #<#, OPERATOR 2 #<=#, OPERATOR 3 =, OPERATOR 4 #>=#, OPERATOR 5 #>#,
    FUNCTION 1 mrcube_region_cmp(mrcube_region, mrcube_region);

CREATE FUNCTION mrcube_region_hash_extended(mrcube_region, bigint) RETURNS bigint
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_hash_extended';
COMMENT ON FUNCTION mrcube_region_hash_extended(mrcube_region, bigint) IS 'hash support';
ALTER OPERATOR FAMILY mrcube_region_ops USING hash ADD FUNCTION 2 mrcube_region_hash_extended(mrcube_region, bigint);

-- PostgreSQL has = for boxes but no <>. This keeps them from borrowing the regions', which disagrees with it.
CREATE FUNCTION mrcube_box_ne(box, box) RETURNS boolean
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE AS 'MODULE_PATHNAME', 'mrcube_box_ne';
COMMENT ON FUNCTION mrcube_box_ne(box, box) IS 'implements <>';
CREATE OPERATOR <> (
    LEFTARG = box, RIGHTARG = box, FUNCTION = mrcube_box_ne, COMMUTATOR = <>, RESTRICT = neqsel, JOIN = neqjoinsel
);

-- Regions

CREATE FUNCTION mrcube_region(json) RETURNS mrcube_region
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_region_of_text';
COMMENT ON FUNCTION mrcube_region(json) IS 'the region that GeoJSON describes';

CREATE FUNCTION mrcube_region(jsonb) RETURNS mrcube_region
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_region_of_jsonb';
COMMENT ON FUNCTION mrcube_region(jsonb) IS 'the region that GeoJSON describes';

CREATE CAST (json AS mrcube_region) WITH FUNCTION mrcube_region(json);
CREATE CAST (jsonb AS mrcube_region) WITH FUNCTION mrcube_region(jsonb);

CREATE FUNCTION mrcube_unwrap(region mrcube_region) RETURNS mrcube_region
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'mrcube_unwrap';
COMMENT ON FUNCTION mrcube_unwrap(mrcube_region) IS 'the region whose edges take the short way round the Earth';
