//! The statistics of a zone: their names, what must be asked for each, and its figure in an answer.

use std::fmt;
use std::str::FromStr;

use mrcube_base::error::excerpt;
use mrcube_base::{Error, Result};

use crate::answer::{Answer, Question};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Statistic {
    Count,
    Sum,
    /// These two are the count and the sum under a rule that weighs by area, which is the caller's to choose.
    Area,
    Integral,
    Avg,
    /// What `Avg` is for directions. It has no name of its own, and is asked for alone.
    MeanAngle,
    /// That of a mean which is estimated from stations. The cells of a grid have none.
    Stderr,
    Min,
    Max,
    StddevPop,
    StddevSamp,
    Cells,
    EmptyCells,
    /// The share of the zone's weight that has a value.
    Coverage,
    Mode,
    /// From 0 to 1.
    Quantile(f64),
}

const NAMES: [(&str, Statistic); 15] = [
    ("count", Statistic::Count),
    ("sum", Statistic::Sum),
    ("area", Statistic::Area),
    ("integral", Statistic::Integral),
    ("avg", Statistic::Avg),
    ("stderr", Statistic::Stderr),
    ("min", Statistic::Min),
    ("max", Statistic::Max),
    ("stddev_pop", Statistic::StddevPop),
    ("stddev_samp", Statistic::StddevSamp),
    ("cells", Statistic::Cells),
    ("empty_cells", Statistic::EmptyCells),
    ("coverage", Statistic::Coverage),
    ("median", Statistic::Quantile(0.5)),
    ("mode", Statistic::Mode),
];

impl FromStr for Statistic {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let is_decimal =
            |digits: &&str| digits.split('.').all(|part| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit()));
        // Moving the point in the text gives the float that is nearest to what was written.
        let fraction = name.strip_prefix('p').filter(is_decimal).and_then(|digits| format!("{digits}e-2").parse().ok());
        let named = NAMES.iter().find(|(known, _)| *known == name).map(|&(_, statistic)| statistic);
        named.or(fraction.filter(|&fraction| fraction <= 1.0).map(Self::Quantile)).ok_or_else(|| {
            let (name, known) = (excerpt(name), NAMES.map(|(known, _)| known).join(", "));
            Error::InvalidArgument(format!("unknown statistic '{name}': use any of {known}, and p0 to p100"))
        })
    }
}

impl fmt::Display for Statistic {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match (NAMES.iter().find(|(_, named)| named == self), self) {
            (None, Self::Quantile(fraction)) => write!(out, "quantile {fraction}"),
            (named, _) => out.write_str(named.map_or("", |(name, _)| name)),
        }
    }
}

impl Statistic {
    /// What must be asked for it, unless it is one of a distribution.
    pub(super) fn question(self) -> Option<Question> {
        match self {
            Self::Count | Self::Sum | Self::Area | Self::Integral | Self::Avg | Self::Cells => Some(Question::Sums),
            Self::Min | Self::Max => Some(Question::Extremes),
            Self::StddevPop | Self::StddevSamp | Self::EmptyCells | Self::Coverage => Some(Question::Everything),
            Self::MeanAngle | Self::Stderr | Self::Mode | Self::Quantile(_) => None,
        }
    }

    /// Its figure in an answer, or `None` for NULL.
    #[inline]
    pub fn of(self, answer: &Answer) -> Result<Option<f64>> {
        // Only the weights of a weighted region can add up to so much.
        let finite = |count: Option<f64>| {
            if count.is_some_and(f64::is_infinite) { Err(Error::Overflow("count")) } else { Ok(count) }
        };
        match self {
            Self::Count | Self::Area => finite(answer.count()),
            Self::Sum | Self::Integral => answer.sum(),
            Self::Avg => Ok(answer.avg()),
            Self::Min => Ok(answer.min()),
            Self::Max => Ok(answer.max()),
            Self::StddevPop => Ok(answer.stddev_pop()),
            Self::StddevSamp => answer.stddev_samp(),
            Self::Cells => finite(Some(answer.cells())),
            Self::EmptyCells => Ok(answer.empty_cells()),
            Self::Coverage => Ok(answer.coverage()),
            Self::MeanAngle | Self::Stderr | Self::Mode | Self::Quantile(_) => Ok(None),
        }
    }
}
