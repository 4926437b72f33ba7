//! Half the expected square of the difference between two places, by their distance.

use std::fmt;
use std::str::FromStr;

use mrcube_base::error::{choose, excerpt};
use mrcube_base::{Error, Result};

use super::point::{Point, distance};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shape {
    Exponential,
    /// That of the power 3/2.
    Stable,
    /// That of the smoothness 3/2.
    Matern,
    Gaussian,
    Spherical,
    Linear,
}

const SHAPES: [(&str, Shape); 6] = [
    ("exponential", Shape::Exponential),
    ("stable", Shape::Stable),
    ("matern", Shape::Matern),
    ("gaussian", Shape::Gaussian),
    ("spherical", Shape::Spherical),
    ("linear", Shape::Linear),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Variogram {
    pub(crate) shape: Shape,
    /// Without the nugget.
    pub(crate) sill: f64,
    pub(crate) range: f64,
    /// The variance that each reading has by itself.
    pub(crate) nugget: f64,
}

impl Variogram {
    /// Without the nugget.
    #[inline]
    pub(crate) fn at(&self, distance: f64) -> f64 {
        let r = distance / self.range;
        let share = match self.shape {
            Shape::Exponential => 1.0 - libm::exp(-r),
            Shape::Stable => -libm::expm1(-r * r.sqrt()),
            // The terms would cancel.
            Shape::Matern if r < 1e-3 => r * r * (0.5 - r * (1.0 / 3.0 - r / 8.0)),
            Shape::Matern => 1.0 - (1.0 + r) * libm::exp(-r),
            Shape::Gaussian => -libm::expm1(-r * r),
            Shape::Spherical if r < 1.0 => r * (1.5 - 0.5 * r * r),
            Shape::Spherical => 1.0,
            Shape::Linear => r,
        };
        self.sill * share
    }

    #[inline]
    pub(crate) fn between(&self, a: &Point, b: &Point) -> f64 {
        self.at(distance(a, b))
    }
}

fn malformed(cause: &str) -> Error {
    let cause = format!("{cause}; write it as 'exponential sill=40 range=150 nugget=5'");
    Error::Malformed { what: "variogram", cause }
}

impl FromStr for Variogram {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut words = text.split(|c: char| c.is_whitespace() || "(),=:".contains(c)).filter(|word| !word.is_empty());
        let shape = choose("model of a variogram", words.next().unwrap_or_default(), &SHAPES)?;
        let mut numbers = [None; 3];
        while let Some(name) = words.next() {
            let place = choose("parameter of a variogram", name, &[("sill", 0), ("range", 1), ("nugget", 2)])?;
            let word = words.next().unwrap_or_default();
            let number = word.parse().ok().filter(|&number: &f64| number == 0.0 || (1e-100..=1e100).contains(&number));
            let cause = || malformed(&format!("{name} must be 0 or a positive number, but is '{}'", excerpt(word)));
            if numbers[place].replace(number.ok_or_else(cause)?).is_some() {
                return Err(malformed(&format!("{name} is given twice")));
            }
        }
        match (numbers, numbers[2].unwrap_or(0.0)) {
            ([Some(sill), Some(range), _], nugget) if range > 0.0 && sill + nugget > 0.0 => {
                Ok(Self { shape, sill, range, nugget })
            }
            _ => Err(malformed("it needs a sill and a range above 0")),
        }
    }
}

impl fmt::Display for Variogram {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let name = SHAPES.iter().find(|(_, shape)| *shape == self.shape).map_or("", |(name, _)| name);
        let [sill, range, nugget] = [self.sill, self.range, self.nugget].map(|number| format!("{number:?}"));
        let [sill, range, nugget] = [&sill, &range, &nugget].map(|text| text.trim_end_matches(".0"));
        write!(out, "{name} sill={sill} range={range} nugget={nugget}")
    }
}
