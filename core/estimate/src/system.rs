//! The equations of ordinary kriging for some sites.
//!
//! They are written for the differences from the first site. That removes the unknown mean, and leaves a matrix that is
//! positive definite for any variogram, even one with no sill.

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};

/// If rounding leaves the matrix singular, as a Gaussian variogram without a nugget does, its diagonal grows by these shares.
const JITTERS: [f64; 5] = [0.0, 1e-12, 1e-9, 1e-6, 1e-3];

pub(crate) type Vector = DVector<f64>;

pub(crate) struct System {
    factor: Cholesky<f64, Dyn>,
    /// The first site's noise, and for each other its variogram with the first.
    first_noise: f64,
    to_first: Vec<f64>,
}

/// A weighted sum of the field, as a system sees it.
pub(crate) struct Side {
    weight: f64,
    to_first: f64,
    /// Its covariance with each site's difference from the first.
    pub covariances: Vector,
}

impl System {
    /// `between` gives the variogram of a site and an earlier one, and `noises` has the variance that each has by itself.
    pub fn new(between: impl Fn(usize, usize) -> f64, noises: &[f64]) -> Option<Self> {
        let (&first_noise, others) = noises.split_first()?;
        let (size, to_first) = (others.len(), Vec::from_iter((1..noises.len()).map(|site| between(site, 0))));
        let factor = JITTERS.iter().find_map(|jitter| {
            let mut lower = vec![0.0; size * size];
            for (j, column) in lower.chunks_mut(size.max(1)).enumerate() {
                column[j] = (2.0 * to_first[j] + first_noise + others[j]) * (1.0 + jitter);
                for i in j + 1..size {
                    column[i] = to_first[i] + to_first[j] - between(i + 1, j + 1) + first_noise;
                }
            }
            Cholesky::new(DMatrix::from_vec(size, size, lower))
        })?;
        Some(Self { factor, first_noise, to_first })
    }

    /// The sites but one.
    pub fn freedom(&self) -> usize {
        self.to_first.len()
    }

    pub fn bytes(&self) -> usize {
        (self.freedom() + 4).pow(2) * size_of::<f64>()
    }

    pub fn log_determinant(&self) -> f64 {
        (0..self.freedom()).map(|i| 2.0 * libm::log(self.factor.l_dirty()[(i, i)])).sum()
    }

    fn whitened(&self, mut vector: Vector) -> Vector {
        self.factor.l_dirty().solve_lower_triangular_unchecked_mut(&mut vector);
        vector
    }

    /// The differences of the sites' values from the first, in terms that are independent and have a variance of 1.
    pub fn innovations(&self, value: impl Fn(usize) -> f64) -> Vector {
        self.whitened(Vector::from_fn(self.freedom(), |i, _| value(i + 1) - value(0)))
    }

    /// An estimate is the first value times its weight, plus its covariances times these.
    pub fn coefficients(&self, mut innovations: Vector) -> Vector {
        self.factor.l_dirty().tr_solve_lower_triangular_unchecked_mut(&mut innovations);
        innovations
    }

    /// For a sum whose weights come to `weight`. `to_site` gives the same sum of the variogram with a site.
    pub fn side(&self, weight: f64, to_site: impl Fn(usize) -> f64) -> Side {
        let to_first = to_site(0);
        let covariance = |i: usize, _| weight * (self.to_first[i] + self.first_noise) + to_first - to_site(i + 1);
        Side { weight, to_first, covariances: Vector::from_fn(self.freedom(), covariance) }
    }

    /// How far the estimate of a sum would move if it and the sites that are `inside` had a level of their own: the
    /// innovations times these. `None` unless some are inside and some are not.
    pub fn shifts(&self, side: &Side, inside: impl Fn(usize) -> bool) -> Option<Vector> {
        (1..=self.freedom()).find(|&site| inside(site) != inside(0))?;
        let contrast = self.innovations(|site| f64::from(u8::from(!inside(site))));
        let of_first = if inside(0) { 0.0 } else { side.weight };
        let weight_outside = of_first + self.whitened(side.covariances.clone()).dot(&contrast);
        Some(&contrast * (weight_outside / contrast.dot(&contrast)))
    }

    /// That of the errors of two sums, or of one with itself. `between` is the double sum of the variogram.
    pub fn error_covariance(&self, ours: &Side, theirs: Option<&Side>, between: f64) -> f64 {
        let own = self.whitened(ours.covariances.clone());
        let explained = theirs.map_or_else(|| own.dot(&own), |side| own.dot(&self.whitened(side.covariances.clone())));
        let theirs = theirs.unwrap_or(ours);
        let to_first = ours.weight * theirs.to_first + theirs.weight * ours.to_first;
        to_first + ours.weight * theirs.weight * self.first_noise - between - explained
    }
}
