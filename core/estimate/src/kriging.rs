//! Ordinary kriging of some targets, step after step.

use std::sync::Arc;

use mrcube_base::{Error, Result, interrupt};

use super::fit::{LEAST_SITES, Model};
use super::layout::{Layout, Neighbourhood, Piece, Sum, Uses};
use super::memo::Memo;
use super::patches::Patches;
use super::stations::{Readings, Stations};
use super::system::{Side, System, Vector};
use super::target::{Estimate, Target};

/// Threads may share it. The estimates of a step do not depend on which steps came before.
pub struct Kriging {
    stations: Arc<Stations>,
    targets: Arc<[Target]>,
    model: Model,
    wants_errors: bool,
    /// For all the sites. They serve every step at which enough report.
    patches: Patches,
    whole: Solver,
    /// For the other steps, by the sites that report.
    sparse: Memo<Vec<usize>, Solver>,
}

struct Solver {
    layout: Layout,
    /// By the number of a neighbourhood, and how many stations report at each of its sites.
    solved: Memo<(usize, Vec<u32>), Solved>,
}

/// A neighbourhood, for the steps at which the same stations report.
struct Solved {
    /// The places of their sites among its own.
    reporting: Vec<usize>,
    system: System,
    /// What each piece adds to the variance of its target, if errors are wanted.
    variances: Vec<f64>,
    /// And if the variogram is fitted too, its [shifts](System::shifts).
    shifts: Vec<Option<Vector>>,
}

impl Solved {
    fn new(of: &Neighbourhood, counts: &[u32], Kriging { targets, model, wants_errors, .. }: &Kriging) -> Result<Self> {
        let nugget = model.variogram.nugget;
        let reporting: Vec<usize> = (0..counts.len()).filter(|&place| counts[place] > 0).collect();
        let noises: Vec<f64> = reporting.iter().map(|&place| nugget / f64::from(counts[place])).collect();
        let system = System::new(|a, b| of.variogram[reporting[b] * counts.len() + reporting[a]], &noises);
        let cause = "the variogram does not tell some of the stations apart; give it a nugget";
        let system = system.ok_or_else(|| Error::InvalidArgument(cause.into()))?;
        let solved = Self { reporting, system, variances: Vec::new(), shifts: Vec::new() };
        let variance = |piece: &Piece| {
            interrupt::check();
            let around = piece.around.as_ref().map(|around| solved.side(around));
            solved.system.error_covariance(&solved.side(&piece.own), around.as_ref(), piece.between) + piece.noise
        };
        let shifts = |piece: &Piece| {
            let inside =
                Some(&targets[piece.target].inside).filter(|inside| model.is_fitted() && !inside.is_empty())?;
            let is_inside = |site: usize| inside.binary_search(&of.sites[solved.reporting[site]]).is_ok();
            solved.system.shifts(&solved.side(&piece.own), is_inside)
        };
        let pieces = || of.pieces.iter().filter(|_| *wants_errors);
        Ok(Self { variances: pieces().map(variance).collect(), shifts: pieces().map(shifts).collect(), ..solved })
    }

    fn bytes(&self) -> usize {
        let numbers = self.variances.len() + self.shifts.iter().flatten().map(Vector::len).sum::<usize>();
        self.system.bytes() + numbers * size_of::<f64>() + size_of_val(&self.shifts[..])
    }

    fn side(&self, sum: &Sum) -> Side {
        self.system.side(sum.weight, |site| sum.to_sites[self.reporting[site]])
    }
}

impl Solver {
    fn new(
        stations: &Stations,
        patches: &Patches,
        targets: &[Target],
        model: &Model,
        wants_errors: bool,
    ) -> Result<Self> {
        // A fitted variogram says nothing of greater distances than it has seen.
        let targets =
            targets.iter().map(|target| (!(model.is_fitted() && target.is_beyond(stations))).then_some(target));
        Ok(Self {
            layout: Layout::new(stations, patches, targets, &model.variogram, wants_errors)?,
            solved: Memo::new(),
        })
    }
}

impl Kriging {
    pub fn new(stations: Arc<Stations>, targets: Arc<[Target]>, model: Model, wants_errors: bool) -> Result<Self> {
        let patches = Patches::new(&stations.sites, (0..stations.sites.len()).collect());
        let whole = Solver::new(&stations, &patches, &targets, &model, wants_errors)?;
        Ok(Self { stations, targets, model, wants_errors, patches, whole, sparse: Memo::new() })
    }

    /// One for each target, or `None` if too few stations report.
    pub fn estimate(&self, readings: &Readings) -> Result<Option<Vec<Estimate>>> {
        if readings.sites().count() < if self.model.is_fitted() { LEAST_SITES } else { 1 } {
            return Ok(None);
        }
        if self.patches.are_manned(&readings.counts) {
            return self.estimate_with(&self.whole, readings).map(Some);
        }
        let solver = self.sparse.get(readings.sites().collect(), |sites| {
            let patches = Patches::new(&self.stations.sites, sites.clone());
            let solver = Solver::new(&self.stations, &patches, &self.targets, &self.model, self.wants_errors)?;
            // Its systems will take about as much again.
            let bytes = 2 * solver.layout.bytes() + size_of_val(&sites[..]);
            Ok::<_, Error>((solver, bytes))
        })?;
        self.estimate_with(&solver, readings).map(Some)
    }

    fn estimate_with(&self, Solver { layout, solved }: &Solver, readings: &Readings) -> Result<Vec<Estimate>> {
        let count_at = |sites: &[usize]| sites.iter().map(|&site| readings.counts[site]).sum::<u32>();
        let mut totals = vec![Total::default(); self.targets.len()];
        for (number, of) in layout.neighbourhoods.iter().enumerate() {
            let counts = of.sites.iter().map(|&site| readings.counts[site]).collect();
            let solved = solved.get((number, counts), |(_, counts)| {
                let solved = Solved::new(of, counts, self)?;
                let bytes = solved.bytes() + size_of_val(&counts[..]);
                Ok::<_, Error>((solved, bytes))
            })?;
            let value_of = |site: usize| readings.means[of.sites[solved.reporting[site]]];
            let innovations = solved.system.innovations(value_of);
            let scale = self.model.scale(innovations.dot(&innovations), solved.system.freedom());
            let coefficients = solved.system.coefficients(innovations.clone());
            for (place, piece) in of.pieces.iter().enumerate() {
                interrupt::check();
                let total = &mut totals[piece.target];
                let base = *total.base.get_or_insert(value_of(0));
                total.weight += piece.own.weight;
                total.rest += piece.own.weight * (value_of(0) - base);
                total.rest += solved.side(&piece.own).covariances.dot(&coefficients);
                total.variance += solved.variances.get(place).map_or(f64::NAN, |variance| scale * variance.max(0.0));
                if let Some(Some(shifts)) = solved.shifts.get(place) {
                    total.shift += shifts.dot(&innovations);
                }
            }
        }
        let counts: Vec<u32> = layout.neighbourhoods.iter().map(|of| count_at(&of.sites)).collect();
        let estimate = |((total, (used, sites)), target): ((Total, &Uses), &Target)| match (
            target.site().filter(|&site| readings.counts[site] > 0),
            total.value(),
        ) {
            (Some(site), _) => Estimate { value: readings.means[site], error: 0.0, stations: readings.counts[site] },
            (None, Some(value)) => Estimate {
                value,
                error: total.error(),
                stations: if let [only] = used[..] { counts[only] } else { count_at(sites) },
            },
            (None, None) => Estimate::NONE,
        };
        Ok(totals.into_iter().zip(&layout.uses).zip(&*self.targets).map(estimate).collect())
    }
}

/// The pieces of a target, added up from the value of one site.
#[derive(Clone, Copy, Default)]
struct Total {
    base: Option<f64>,
    weight: f64,
    rest: f64,
    variance: f64,
    /// A zone's border may be a coast or a ridge, which no variogram knows. This is how much that would matter.
    shift: f64,
}

impl Total {
    fn error(&self) -> f64 {
        Some((self.variance + self.shift * self.shift).sqrt()).filter(|error| error.is_finite()).unwrap_or(f64::NAN)
    }

    fn value(&self) -> Option<f64> {
        // The weights of a mean come to 1, whatever rounding has made of them. So an even field is estimated exactly.
        let weight = if (self.weight - 1.0).abs() < 1e-12 { 1.0 } else { self.weight };
        self.base.map(|base| base * weight + self.rest).filter(|value| value.is_finite())
    }
}
