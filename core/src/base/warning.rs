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
        }
    }
}
