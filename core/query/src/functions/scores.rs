//! Functions that set a value against the distribution of all those at its point of the year.

use std::convert::identity;

use super::distributions::{
    fit_gamma, fit_logistic, fit_normal, gamma_probability, logistic_probability, normal_score, return_level,
};
use super::function::{Function, Kernel, UnitRule};
use super::scoring::{Fitted, Scoring};

/// How many quantiles of each sample a mapping goes through.
const NODES: usize = 50;

const RANKS: &str = "1 for the greatest among the same `month` or `day` of all years, or among `all` steps of the record, whatever the range of time; and \
                     (n + 1) / rank, where n is their number. Equal values share the better rank";

pub(super) const FUNCTIONS: &[Function] = &[
    Function {
        usage: "rank(cycle, x)",
        help: RANKS,
        unit: UnitRule::Count,
        kernel: Kernel::Score(|_| Ok(of_ranks(|value, [sample, _]| rank(value, sample)))),
    },
    Function {
        usage: "return_period(cycle, x)",
        help: RANKS,
        unit: UnitRule::Count,
        kernel: Kernel::Score(|_| {
            Ok(of_ranks(|value, [sample, _]| (sample.passing(f64::is_finite) + 1) as f64 / rank(value, sample)))
        }),
    },
    Function {
        usage: "standardize(cycle, x, distribution, first_year, last_year)",
        help: "the normal score, up to 8.21 either way, under a distribution that is fitted to those years: `'gamma'` \
               (Thom's fit, with zeros apart), `'loglogistic'` (by L-moments, as in R's SPEI) or `'normal'`",
        unit: UnitRule::Spread,
        kernel: Kernel::Score(standardizing),
    },
    Function {
        usage: "quantile_map(cycle, x, observed, first_year, last_year)",
        help: "x, corrected to the distribution that `observed` has in those years, by empirical quantile mapping. It \
               is linear between 50 quantiles. Beyond those it keeps the last difference, or for water the last ratio",
        unit: UnitRule::Kept,
        kernel: Kernel::Score(|_| Ok(quantile_mapping(false))),
    },
    Function {
        usage: "return_level(x, years[, distribution])",
        help: "the value that is exceeded once in so many years, under `'gev'`, the default, or `'gumbel'`. It is \
               fitted by L-moments to the yearly maxima of x, of which there must be 10",
        unit: UnitRule::Kept,
        kernel: Kernel::OfMaxima(|given| match given.word {
            "" | "gev" | "gumbel" => Ok(return_level(given.numbers[0], given.word == "gumbel")),
            _ => Err("the distribution is 'gev' or 'gumbel'"),
        }),
    },
];

/// The parameters are the whole sample, from its greatest value down.
fn of_ranks(score: fn(f64, [Fitted; 2]) -> f64) -> Scoring {
    Scoring { fit: |sample, out| out.extend(sample.iter().rev()), width: |size| size, score, then: identity }
}

fn rank(value: f64, sample: Fitted) -> f64 {
    (sample.passing(|other| other > value) + 1) as f64
}

fn standardizing(distribution: &str) -> Result<Scoring, &'static str> {
    Ok(match distribution {
        "gamma" => Scoring {
            fit: |sample, out| out.extend(fit_gamma(sample)),
            width: |_| 3,
            score: |value, [fitted, _]| gamma_probability(value, fitted.first()),
            then: normal_score,
        },
        "loglogistic" => Scoring {
            fit: |sample, out| out.extend(fit_logistic(sample)),
            width: |_| 3,
            score: |value, [fitted, _]| logistic_probability(value, fitted.first()),
            then: normal_score,
        },
        "normal" => Scoring {
            fit: |sample, out| out.extend(fit_normal(sample)),
            width: |_| 2,
            score: |value, [fitted, _]| (value - fitted.at(0)) / fitted.at(1),
            then: identity,
        },
        _ => return Err("the distribution is 'gamma', 'loglogistic' or 'normal'"),
    })
}

pub(crate) fn quantile_mapping(is_by_ratio: bool) -> Scoring {
    let fit = |sample: &[f64], out: &mut Vec<f64>| {
        out.extend((0..NODES).map(|node| {
            let rank = (node as f64 + 0.5) / NODES as f64 * (sample.len() - 1) as f64;
            let [below, above] = [rank.floor(), rank.ceil()].map(|place| sample[place as usize]);
            below + rank.fract() * (above - below)
        }));
    };
    Scoring { fit, width: |_| NODES, score: if is_by_ratio { mapped::<true> } else { mapped::<false> }, then: identity }
}

/// A value that several of the quantiles have, as a dry day does, takes the lowest.
fn mapped<const IS_BY_RATIO: bool>(value: f64, [modelled, observed]: [Fitted; 2]) -> f64 {
    let next = modelled.passing(|quantile| quantile < value);
    if (1..NODES).contains(&next) {
        let share = (value - modelled.at(next - 1)) / (modelled.at(next) - modelled.at(next - 1));
        return observed.at(next - 1) + share * (observed.at(next) - observed.at(next - 1));
    }
    let [from, to] = [modelled, observed].map(|quantiles| quantiles.at(next.min(NODES - 1)));
    if IS_BY_RATIO && from > 0.0 { value * (to / from) } else { value + (to - from) }
}
