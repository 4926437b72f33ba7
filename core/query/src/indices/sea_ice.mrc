-- Area of a zone's cells whose concentration of ice reaches the threshold.
-- unit: m2
-- source: NSIDC
-- note: By default a cell counts whole. Pass the model's own areas to leave out the land in coastal cells.
sea_ice_extent(siconc, areacello = cell_area(), thresh = 15 '%') :=
    with_unit(sum(zone, (siconc >= thresh) * magnitude(areacello, 'm2')), 'm2');

-- Area that ice covers, in a zone's cells whose concentration of ice reaches the threshold.
-- unit: m2
-- source: NSIDC
-- note: By default a cell counts whole. Pass the model's own areas to leave out the land in coastal cells.
sea_ice_area(siconc, areacello = cell_area(), thresh = 15 '%') :=
    with_unit(sum(zone, (siconc >= thresh) * magnitude(siconc, '1') * magnitude(areacello, 'm2')), 'm2');
