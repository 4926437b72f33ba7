//! What a user should hear of although there is an answer: input whose meaning is in doubt.

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Warning {
    #[error("the region's edge from ({} {}) to ({} {}) goes the long way round the Earth", .0[0], .0[1], .1[0], .1[1])]
    LongEdge([f64; 2], [f64; 2]),
    #[error("the region lies a turn of 360 degrees away from the grid, which does not wrap")]
    TurnAway,
    #[error("the tiles overlap, so the cell at ({x:?}, {y:?}), and perhaps others, has several readings")]
    TilesOverlap { x: f64, y: f64 },
    #[error("the readings at longitude {0:?} differ from those a full turn earlier, and are left out")]
    RepeatsDiffer(f64),
    #[error("the raster is wider than 360 degrees and has readings beyond a pole, so its cube does not wrap")]
    NotAGlobe,
    #[error("{count} {} of single cells {} NULL, since steps of their periods are absent or empty",
        if *.count == 1 { "result" } else { "results" }, if *.count == 1 { "is" } else { "are" })]
    Emptied { count: u64 },
    #[error("{0} is accumulated, so each value is a total up to its time, and its plain sum may be wrong")]
    Accumulated(String),
    #[error("the times of {0} are not evenly spaced, so no step is taken to be absent")]
    UnevenSteps(String),
    #[error("{0} has only one time, and counts only at that time")]
    OneTime(String),
}

impl Warning {
    /// What to do about it.
    pub fn hint(&self) -> &'static str {
        match self {
            Self::LongEdge(..) => {
                "If it should take the short way, pass the region as a geography or through mrcube_unwrap. \
                 If not, give the edge a vertex in its middle."
            }
            Self::TurnAway => "Build the cube again, from the raster or on a grid with lonlat => true.",
            Self::TilesOverlap { .. } => {
                "Say what an overlap means: mrcube_mosaic(raster, band, 'last') does as ST_Union does."
            }
            Self::RepeatsDiffer(_) | Self::NotAGlobe => {
                "If the tiles were padded without a nodata value, load the file again without padding."
            }
            Self::Emptied { .. } => {
                "To allow a share of the steps to be missing, set missing to that share; 1 takes whatever there is."
            }
            Self::Accumulated(_) => {
                "If the total restarts each day, as in ERA5-Land, sum deaccumulate(day, x). \
                 If it is that of the hour before, as in ERA5, sum shift(x, '-1 hour')."
            }
            Self::UnevenSteps(_) => "count(period, x) shows how many steps each period has.",
            Self::OneTime(_) => "To use it at every time, write max(all, x) for it.",
        }
    }
}
