//! Filling the gaps of a station from the records of others.

use fastrand::Rng;
use mrcube_estimate::GapFiller;

use super::{Waves, normal, planar, random_places, typical};

const NAN: f64 = f64::NAN;

#[test]
fn a_station_that_follows_another_is_filled_by_that_line_and_never_below_zero() {
    let rng = &mut Rng::with_seed(1);
    let [leader, stranger] = [(); 2].map(|()| Vec::from_iter((0..100).map(|_| 2.0 + rng.f64() * 9.0)));
    let (follower, newcomer) = (leader.iter().map(|value| 3.0 * value - 6.0).collect(), [vec![NAN; 95], vec![1.0; 5]]);
    let filler = GapFiller::new(planar(&random_places(rng, 4)), vec![leader, follower, stranger, newcomer.concat()]);
    assert!((filler.value(1, &[20.0, NAN, 3.0, NAN]) - 54.0).abs() < 1e-6);
    assert_eq!(filler.value(1, &[1.0, NAN, 3.0, NAN]), 0.0);
    assert_eq!(filler.value(1, &[1.0, 7.5, 3.0, NAN]), 7.5);
    // Five steps are no record, on either side.
    assert!(filler.value(3, &[1.0, 7.5, 3.0, NAN]).is_nan() && filler.value(1, &[NAN, NAN, NAN, 1.0]).is_nan());
}

#[test]
fn a_fill_is_nearly_as_good_as_the_noise_allows_whatever_each_station_adds_to_the_field() {
    let rng = &mut Rng::with_seed(2);
    let places = random_places(rng, 40);
    let own: Vec<[f64; 2]> = places.iter().map(|_| [10.0 * normal(rng), 0.5 + rng.f64()]).collect();
    let step = |_| {
        let (field, common) = (Waves::new(rng, 500.0), 3.0 * normal(rng));
        let truth =
            |(&place, [offset, gain]): (_, &[f64; 2])| offset + gain * (common + field.at(place)) + 0.5 * normal(rng);
        let truths: Vec<f64> = places.iter().zip(&own).map(truth).collect();
        (Vec::from_iter(truths.iter().map(|&value| if rng.f64() < 0.3 { NAN } else { value })), truths)
    };
    let steps: Vec<(Vec<f64>, Vec<f64>)> = (0..400).map(step).collect();
    let records = (0..40).map(|station| steps.iter().map(|step| step.0[station]).collect()).collect();
    let (filler, mut errors) = (GapFiller::new(planar(&places), records), Vec::new());
    for (values, truths) in &steps {
        errors.extend((0..40).filter(|&at| values[at].is_nan()).map(|at| filler.value(at, values) - truths[at]));
    }
    assert!((0.5..0.62).contains(&typical(&errors)), "{}", typical(&errors));
}
