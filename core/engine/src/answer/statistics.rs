//! Turns exact totals into the figures that users see, rounding each once.

use mrcube_base::{Error, Result};
use mrcube_exact::Exact;
use mrcube_exact::summary::Totals;
use mrcube_storage::format::Content;

/// The standard deviation with `count - correction` degrees of freedom, if there are any.
#[inline]
pub(super) fn deviation(count: &Exact, sum: &Exact, squares: &Exact, correction: u64) -> Option<f64> {
    let freedom = count - &correction.into();
    freedom.is_positive().then(|| (&(count * squares) - &(sum * sum)).root_of_ratio(&(count * &freedom)))
}

/// What is known of one zone. A figure is `None` if it was not asked for, if the zone has no
/// readings, or if the cube cannot give it exactly.
#[derive(Clone, Debug)]
pub struct Answer {
    content: Content,
    cells: Exact,
    pub totals: Option<Totals>,
    /// Whether `totals` has `filled` and `squares`.
    pub(crate) has_details: bool,
    pub extremes: Option<[f64; 2]>,
    /// What the sum of `totals` is too large by.
    divisor: Option<Box<Exact>>,
}

impl Answer {
    pub(super) fn new(content: Content, cells: Exact) -> Self {
        Self { content, cells, totals: None, has_details: false, extremes: None, divisor: None }
    }

    /// That of a zone whose `cells` have these totals, but for a `divisor` of their sum.
    pub fn of_totals(cells: Exact, totals: Totals, divisor: f64) -> Self {
        let divisor = (divisor != 1.0).then(|| Box::new(divisor.into()));
        Self { totals: Some(totals), divisor, ..Self::new(Content::Full, cells) }
    }

    /// Takes in that of the same question for other readings of the zone.
    pub(crate) fn add(&mut self, other: &Self) {
        if let Some(totals) = &other.totals {
            self.totals.get_or_insert_default().add_signed(totals, true);
        }
        let widened = |[min, max]: [f64; 2], [low, high]: [f64; 2]| [min.min(low), max.max(high)];
        self.extremes = self.extremes.into_iter().chain(other.extremes).reduce(widened);
    }

    /// With its sum and its mean divided.
    pub(crate) fn divided_by(&self, divisor: &Exact) -> Self {
        Self { divisor: Some(Box::new(divisor.clone())), ..self.clone() }
    }

    fn counted(&self) -> Option<&Totals> {
        self.totals.as_ref().filter(|_| self.content != Content::SumsOnly)
    }

    fn readings(&self) -> Option<&Totals> {
        self.counted().filter(|totals| totals.count.is_positive())
    }

    pub fn count(&self) -> Option<f64> {
        self.counted().map(|totals| totals.count.to_f64())
    }

    pub fn sum(&self) -> Result<Option<f64>> {
        let reported = self.content == Content::SumsOnly && self.cells.is_positive();
        let totals = if reported { self.totals.as_ref() } else { self.readings() };
        match (totals, &self.divisor) {
            (None, _) => Ok(None),
            (Some(totals), None) => totals.sum.to_finite("sum").map(Some),
            (Some(totals), Some(divisor)) => {
                Some(totals.sum.ratio(divisor)).filter(|sum| sum.is_finite()).map(Some).ok_or(Error::Overflow("sum"))
            }
        }
    }

    pub fn avg(&self) -> Option<f64> {
        let Totals { count, sum, .. } = self.readings()?;
        Some(self.divisor.as_ref().map_or_else(|| sum.ratio(count), |divisor| sum.ratio(&(count * divisor))))
    }

    pub fn min(&self) -> Option<f64> {
        self.extremes.map(|[min, _]| min)
    }

    pub fn max(&self) -> Option<f64> {
        self.extremes.map(|[_, max]| max)
    }

    fn deviation(&self, correction: u64) -> Option<f64> {
        let Totals { count, sum, squares, .. } = self.readings().filter(|_| self.has_details)?;
        deviation(count, sum, squares, correction)
    }

    pub fn stddev_pop(&self) -> Option<f64> {
        self.deviation(0)
    }

    pub fn stddev_samp(&self) -> Result<Option<f64>> {
        match self.deviation(1) {
            Some(deviation) if deviation.is_infinite() => Err(Error::Overflow("standard deviation")),
            deviation => Ok(deviation),
        }
    }

    pub fn cells(&self) -> f64 {
        self.cells.to_f64()
    }

    pub fn empty_cells(&self) -> Option<f64> {
        let totals = self.totals.as_ref().filter(|_| self.has_details && self.content == Content::Full)?;
        Some((&self.cells - &totals.filled).to_f64())
    }

    /// The share of the cells' weight that has a reading. SQL can work it out from the two figures, to the same bits.
    pub fn coverage(&self) -> Option<f64> {
        self.share_without(self.empty_cells()?)
    }

    /// The same, if no cell has several readings.
    pub(crate) fn count_share(&self) -> Option<f64> {
        self.share_without((&self.cells - &self.counted()?.count).to_f64())
    }

    fn share_without(&self, empty: f64) -> Option<f64> {
        Some(1.0 - empty / self.cells()).filter(|share| share.is_finite())
    }
}
