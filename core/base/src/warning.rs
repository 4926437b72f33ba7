//! What a user should hear of although there is an answer: input whose meaning is in doubt.

use crate::error::shortest;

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
    #[error("the archive {archive} is left out, since it cannot be read: {cause}")]
    UnreadableArchive { archive: String, cause: String },
    #[error("the archive {archive} keeps the layout of release 0.3.0: {cause}")]
    ArchiveNotUpdated { archive: String, cause: String },
    #[error("the raster is wider than 360 degrees and has readings beyond a pole, so its cube does not wrap")]
    NotAGlobe,
    #[error("{} is empty{} for {period}, because {cause}; that holds for {count} {} of single {}",
        if *.is_inner { format!("a figure on the way to {}", .result) } else { .result.clone() },
        if .among.are_stations() { " at some stations" } else { "" },
        if *.count == 1 { "result" } else { "results" },
        if .among.are_stations() { "stations" } else { "cells" })]
    Emptied { result: String, is_inner: bool, period: String, cause: String, count: u64, among: Among },
    #[error("{0} is accumulated, so each value is a total up to its time, and its plain sum may be wrong")]
    Accumulated(String),
    #[error("the steps of {0} are stamped after noon in UTC, and are taken to be of those dates")]
    LateStamps(String),
    #[error("the range of time lies outside the record, which runs from {} to {}", .0[0], .0[1])]
    OutsideRecord([String; 2]),
    #[error("all takes every period that the range of time overlaps, which makes {periods}, from {} to {}", .ends[0], .ends[1])]
    WiderThanAsked { periods: i64, ends: [String; 2] },
    #[error("none of the {0} has a cell of the grid, which covers {1}")]
    AllOffGrid(&'static str, String),
    #[error("{0} has only one time, and counts only at that time")]
    OneTime(String),
    #[error("too few stations report at {0} {steps}, so nothing is estimated there", steps = if *.0 == 1 { "step" } else { "steps" })]
    TooFewStations(u64),
    #[error("no estimate is made for {count} {noun}{} too far from the stations, which lie from {extent}",
        if *.count == 1 { " that is" } else { "s that are" })]
    FarFromStations { count: usize, noun: &'static str, extent: String },
    #[error("none of the zones has a station inside it; those lie from {0}")]
    NoStationInside(String),
    #[error("{input} has the value {}, which is taken as a mark of missing data", shortest(*.mark))]
    Mark { input: String, mark: f64 },
}

/// Where results were emptied, which decides what helps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Among {
    Cells,
    Members,
    Stations { allows_gaps: bool },
    FilledStations,
}

impl Among {
    fn are_stations(self) -> bool {
        matches!(self, Self::Stations { .. } | Self::FilledStations)
    }
}

impl Warning {
    /// What to do about it.
    pub fn hint(&self) -> &'static str {
        match self {
            Self::LongEdge(..) => {
                "If it should take the short way, pass the region as a geography or through mrcube_unwrap. \
                 If not, give the edge a vertex in its middle."
            }
            Self::UnreadableArchive { .. } => "Its owner can mend it. The other archives are not affected.",
            Self::ArchiveNotUpdated { .. } => "Remove the cause, and then run mrcube_compact on it as its owner.",
            Self::TurnAway => "Build the cube again, from the raster or on a grid with lonlat => true.",
            Self::TilesOverlap { .. } => {
                "Say what an overlap means: mrcube_mosaic(raster, band, 'last') does as ST_Union does."
            }
            Self::RepeatsDiffer(_) | Self::NotAGlobe => {
                "If the tiles were padded without a nodata value, load the file again without padding."
            }
            Self::Emptied { among: Among::Stations { allows_gaps: false }, .. } => {
                "Write fill_gaps(x), or set missing to the share of a period that may be missing. If the stations report \
                 at different times, set it to 1."
            }
            Self::Emptied { among: Among::Stations { .. }, .. } => "Write fill_gaps(x), or raise missing.",
            Self::Emptied { among: Among::FilledStations, .. } => {
                "A station is filled only from its first reading to its last, and only while others report."
            }
            Self::Emptied { among: Among::Members, .. } => "Set missing to the share of them that may lack a value.",
            Self::Emptied { .. } => {
                "The first and last periods of a record are often incomplete: leave those out of the range of time, \
                 which takes every period that it touches whole. Or set missing to the share of \
                 a period that may be missing, such as 0.05; sums and counts then come out too low."
            }
            Self::Accumulated(_) => {
                "Its table is of an earlier release. Load its files again, or give it its kind with mrcube_describe, \
                 and write total(period, x)."
            }
            Self::LateStamps(_) => "If the stamps are local midnights, name their time zone.",
            Self::OutsideRecord(_) => "Change the start or the end of the range.",
            Self::WiderThanAsked { .. } => "To leave one out, start and end the range where the periods do.",
            Self::AllOffGrid(..) => "Give the coordinates in the grid's CRS, with x or the longitude first.",
            Self::TooFewStations(_) => {
                "Kriging needs stations at 3 places in a step, and 8 readings to fit its variogram. If they report at \
                 different times, bring them to the same periods first, as avg(hour, x) does with missing set to 1. With a variogram of your \
                 own, or the method nearest, one station is enough."
            }
            Self::FarFromStations { .. } => {
                "Give the coordinates in the stations' CRS, with x or the longitude first. To estimate so far out all \
                 the same, give a variogram of your own, or use the method nearest."
            }
            Self::NoStationInside(_) => "The method kriging also uses the stations around a zone.",
            Self::Mark { .. } => "Set it to NULL, or to count it, run mrcube_describe with nodata => 'none'.",
            Self::OneTime(_) => "To use it at every time, write max(all, x) for it.",
        }
    }
}
