//! Fits a variogram to a sample of steps, by restricted maximum likelihood.
//!
//! Each step has its own mean and its own sill, so only the shape is searched for: the model, the range, and the
//! share of the nugget.

use std::collections::BTreeMap;

use mrcube_base::interrupt;

use super::patches::divide;
use super::point::distance;
use super::stations::{Readings, Stations};
use super::system::System;
use super::variogram::{Shape, Variogram};

/// A step with fewer sites has no estimate, unless the variogram is given.
pub const LEAST_SITES: usize = 3;

/// A fit needs so many readings, beyond the first of each step.
const LEAST_FREEDOM: usize = 7;

/// It goes by at most so many blocks, each of one step and at most so many sites.
const BLOCKS: usize = 32;
const SITES_IN_BLOCK: usize = 64;

/// In the sill of a step, that of the record counts for as much as so many sites.
const PRIOR_FREEDOM: f64 = 2.0;

/// The smoother model promises smaller errors, so its deviance must be less by this much in each block. The steps of
/// a record share much of their pattern, so many of them are not much more evidence than one.
const HANDICAP: f64 = 6.0;

/// For the same reason the shape stays in doubt. Variances grow by this share, over the sites in a block.
const DOUBT: f64 = 6.0;

/// The search moves in quarters of a doubling, at first by so many.
const QUARTERS: f64 = 4.0;
const STRIDES: [i32; 3] = [8, 4, 2];

/// The ranges, in doublings of the width of the sample; and the nuggets, in those of the variogram between neighbours.
const RANGES: [f64; 2] = [-12.0, 4.0];
const NUGGETS: [f64; 2] = [-8.0, 8.0];

/// A variogram, and how far it is trusted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Model {
    pub variogram: Variogram,
    /// `None` if it was given.
    fit: Option<Fit>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Fit {
    /// Whether the sample had any differences, from which to learn a sill.
    has_sill: bool,
    doubt: f64,
}

impl From<Variogram> for Model {
    fn from(variogram: Variogram) -> Self {
        Self { variogram, fit: None }
    }
}

/// Up to `most` of the numbers below `count`, evenly from the first to the last.
pub fn spread(count: usize, most: usize) -> impl Iterator<Item = usize> {
    let taken = count.min(most);
    (0..taken).map(move |number| (number as u64 * (count - 1) as u64 / (taken.max(2) - 1) as u64) as usize)
}

/// Some sites at one step.
struct Block {
    counts: Vec<u32>,
    values: Vec<f64>,
    /// From each site to each.
    distances: Vec<f64>,
}

impl Block {
    fn new(stations: &Stations, readings: &Readings, sites: &[usize]) -> Self {
        let points = || sites.iter().map(|&site| &stations.sites[site]);
        Self {
            counts: sites.iter().map(|&site| readings.counts[site]).collect(),
            values: sites.iter().map(|&site| readings.means[site]).collect(),
            distances: points().flat_map(|a| points().map(move |b| distance(a, b))).collect(),
        }
    }

    fn freedom(&self) -> usize {
        self.values.len() - 1
    }

    /// What its sill is of the variogram's, and its deviance with that sill.
    fn judge(&self, variogram: &Variogram) -> Option<(f64, f64)> {
        interrupt::check();
        let noises: Vec<f64> = self.counts.iter().map(|&count| variogram.nugget / f64::from(count)).collect();
        let system = System::new(|a, b| variogram.at(self.distances[b * noises.len() + a]), &noises)?;
        let (innovations, freedom) = (system.innovations(|site| self.values[site]), self.freedom() as f64);
        let scale = innovations.dot(&innovations) / freedom;
        Some((scale, freedom * libm::log(scale) + system.log_determinant()))
    }
}

/// Of a large network, most are compact, and every fourth is spread over it all.
fn blocks_of(stations: &Stations, sample: &[&Readings]) -> Vec<Block> {
    let (mut blocks, each) = (Vec::new(), BLOCKS / sample.len().clamp(1, BLOCKS));
    for readings in spread(sample.len(), BLOCKS).map(|step| sample[step]) {
        let sites: Vec<usize> = readings.sites().collect();
        let count = sites.len().div_ceil(SITES_IN_BLOCK);
        let (parts, first) = (divide(&stations.sites, sites, count), blocks.len());
        let taken = each.min(count);
        for (number, turn) in (first..).zip(0..taken) {
            let own: Vec<usize> = match number % 4 {
                3 => parts.iter().flatten().copied().skip(number % count).step_by(count).collect(),
                _ => parts[(turn * count / taken + first * count.div_ceil(BLOCKS)) % count].clone(),
            };
            blocks.push(Block::new(stations, readings, &own));
        }
    }
    blocks
}

fn varies(mut values: impl Iterator<Item = f64>) -> bool {
    values.next().is_some_and(|first| values.any(|value| value != first))
}

/// Walks downhill on a lattice. Gives the least cost that it finds, and where.
fn descend(start: [f64; 2], cost: impl Fn([f64; 2]) -> f64) -> (f64, [f64; 2]) {
    let (mut known, place) = (BTreeMap::new(), |at: [i32; 2]| at.map(|quarters| f64::from(quarters) / QUARTERS));
    let mut cost_at = |at: [i32; 2]| *known.entry(at).or_insert_with(|| cost(place(at)));
    let mut best = start.map(|doublings| (doublings * QUARTERS) as i32);
    for stride in STRIDES {
        while let Some(better) = [[stride, 0], [-stride, 0], [0, stride], [0, -stride]]
            .into_iter()
            .map(|[x, y]| [best[0] + x, best[1] + y])
            .find(|&next| cost_at(next) < cost_at(best))
        {
            best = better;
        }
    }
    (cost_at(best), place(best))
}

/// To three digits, so that the variogram which is shown is the one that is used.
fn rounded(number: f64) -> f64 {
    format!("{number:.2e}").parse().unwrap_or(number)
}

impl Model {
    /// `None` if the sample has too few readings.
    pub fn fit<'a>(stations: &Stations, sample: impl IntoIterator<Item = &'a Readings>) -> Option<Self> {
        let sample = sample.into_iter().filter(|readings| readings.sites().count() >= LEAST_SITES);
        let (varied, even): (Vec<&Readings>, Vec<_>) =
            sample.partition(|readings| varies(readings.sites().map(|site| readings.means[site])));
        let mut blocks = blocks_of(stations, &varied);
        blocks.retain(|block| varies(block.values.iter().copied()));
        let freedom: usize = blocks.iter().map(Block::freedom).sum();
        if freedom < LEAST_FREEDOM {
            // A field that is nearly always even, as rain in a desert is, shows no shape.
            let freedom: usize = even.iter().map(|readings| readings.sites().count() - 1).sum();
            let variogram =
                Variogram { shape: Shape::Exponential, sill: 1.0, range: rounded(stations.width / 4.0), nugget: 0.1 };
            return (freedom >= LEAST_FREEDOM)
                .then_some(Self { variogram, fit: Some(Fit { has_sill: false, doubt: 1.0 }) });
        }

        let rows = blocks.iter().flat_map(|block| block.distances.chunks(block.values.len()));
        let mut nearest: Vec<f64> =
            rows.map(|row| row.iter().copied().filter(|&apart| apart > 0.0).fold(f64::INFINITY, f64::min)).collect();
        nearest.sort_by(f64::total_cmp);
        let spacing = nearest[nearest.len() / 2];
        let variogram_at = |shape: Shape, [range, nugget]: [f64; 2]| {
            let smooth = Variogram { shape, sill: 1.0, range: stations.width * libm::exp2(range), nugget: 0.0 };
            Variogram { nugget: smooth.at(spacing) * libm::exp2(nugget), ..smooth }
        };
        let search = |shape: Shape, start: [f64; 2]| {
            descend(start, |at @ [range, nugget]| {
                let variogram = variogram_at(shape, at);
                let is_allowed =
                    (RANGES[0]..=RANGES[1]).contains(&range) && (NUGGETS[0]..=NUGGETS[1]).contains(&nugget);
                let deviance = || blocks.iter().map(|block| Some(block.judge(&variogram)?.1)).sum::<Option<f64>>();
                // A weak prior keeps a small sample from extremes.
                let prior = ((range + 1.0) * (range + 1.0) + (nugget + 1.0) * (nugget + 1.0)) / 8.0;
                is_allowed.then(deviance).flatten().map_or(f64::INFINITY, |deviance| deviance + prior)
            })
        };
        let rough = search(Shape::Stable, [-1.0, -1.0]);
        let smooth = search(Shape::Matern, [(rough.1[0] - 2.0).max(RANGES[0]), (rough.1[1] + 1.0).min(NUGGETS[1])]);
        let found = match smooth.0 + HANDICAP * (blocks.len() as f64) < rough.0 {
            true => variogram_at(Shape::Matern, smooth.1),
            false => variogram_at(Shape::Stable, rough.1),
        };
        let squares = blocks.iter().map(|block| Some(block.judge(&found)?.0 * block.freedom() as f64));
        let sill = Some(squares.sum::<Option<f64>>()? / freedom as f64).filter(|sill| sill.is_normal())?;
        let [sill, range, nugget] = [sill, found.range, sill * found.nugget].map(rounded);
        let doubt = 1.0 + DOUBT * blocks.len() as f64 / freedom as f64;
        Some(Self { variogram: Variogram { sill, range, nugget, ..found }, fit: Some(Fit { has_sill: true, doubt }) })
    }

    pub fn is_fitted(&self) -> bool {
        self.fit.is_some()
    }

    /// What the variances of a step are multiplied by, from the squares of its innovations.
    ///
    /// This is the mean of the step's sill, given the record's and its own readings. So the fewer those are, the wider
    /// the error, as with Student's t.
    pub(crate) fn scale(&self, squares: f64, freedom: usize) -> f64 {
        let Some(fit) = self.fit else { return 1.0 };
        let prior = if fit.has_sill { PRIOR_FREEDOM } else { 0.0 };
        fit.doubt * (prior + squares) / (prior + freedom as f64 - 2.0).max(0.5)
    }
}
