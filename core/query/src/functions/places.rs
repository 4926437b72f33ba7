//! Functions that tell where a cell is, or move values to other places.

use mrcube_engine::derive::Resampling;
use mrcube_estimate::Stations;
use mrcube_space::grid::Grid;

use super::function::{Function, Kernel, Place, UnitRule};

const fn entry(usage: &'static str, help: &'static str, kernel: Kernel) -> Function {
    Function { usage, help, unit: UnitRule::Kept, kernel }
}

const CELL: &str = "those of the cell's centre, in degrees; and its area in m². They need a grid or a mesh in degrees";
const OF_ZONES: &str = "the statistics of zones that have no twin over time";

pub(super) const FUNCTIONS: &[Function] = &[
    entry(
        "regrid(x, like)",
        "x on the grid of `like`: in each cell, its mean by area",
        Kernel::Regrid(Resampling::Avg),
    ),
    entry(
        "regrid_sum(x, like)",
        "the same for a count per cell, such as people. It is shared out by area, which keeps its total",
        Kernel::Regrid(Resampling::Sum),
    ),
    entry(
        "fill_gaps(x)",
        "x at stations, and for one that is silent an estimate from its neighbours, by how their records have moved together",
        Kernel::FillGaps,
    ),
    entry("latitude()", CELL, Kernel::Place(Place::Latitude)),
    entry("longitude()", CELL, Kernel::Place(Place::Longitude)),
    entry("cell_area()", CELL, Kernel::Place(Place::Area)),
    entry("mode(zone, x)", OF_ZONES, Kernel::Zonal),
    entry("integral(zone, x)", OF_ZONES, Kernel::Zonal),
    entry("area(zone, x)", OF_ZONES, Kernel::Zonal),
    entry("coverage(zone, x)", OF_ZONES, Kernel::Zonal),
    entry(
        "stderr(zone, x)",
        "the standard error of `avg(zone, x)`, where that is estimated from stations",
        Kernel::Zonal,
    ),
];

impl Place {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Latitude => "latitude",
            Self::Longitude => "longitude",
            Self::Area => "area",
        }
    }

    /// `of_mesh` has it for every cell of an index grid.
    pub(crate) fn of_cells(
        self,
        grid: &Grid,
        stations: Option<&Stations>,
        of_mesh: Option<&Vec<f64>>,
        cells: impl Iterator<Item = (u32, u32)>,
    ) -> Vec<f64> {
        if let Some(stations) = stations {
            return cells
                .map(|(station, _)| stations.places()[station as usize][usize::from(self == Self::Latitude)])
                .collect();
        }
        if let Some(values) = of_mesh {
            return cells.map(|(x, y)| values[y as usize * grid.width() as usize + x as usize]).collect();
        }
        let ([columns, rows], areas) = (grid.axes(), grid.areas());
        let of_cell = |(x, y)| match self {
            Self::Latitude => rows.center(y),
            Self::Longitude => columns.center(x),
            Self::Area => areas.get(x, y),
        };
        cells.map(of_cell).collect()
    }
}
