//! Numbers such as -9999 that a file or a table has for no reading, and does not declare.
//!
//! A host finds the suspects among its values. They are judged here, by the quantity and by a sample of the record.

use super::meaning::{Kind, Unit, limits_of};
use super::notes::Notes;

/// How far the nearest other value is from a number, as a share of that: for a reading, and for a mark. Values that
/// are not of the sample must be nearer.
const NEAR: f64 = 0.5;
const FAR: f64 = 0.75;
const NEAR_OUTSIDE_SAMPLE: f64 = NEAR / 5.0;

/// A store's fill stands apart if it is further from the other values than so many times their range.
const RANGES_APART: f64 = 2.0;

/// Packing and interpolation leave negative precipitation of less than a millimetre, or one an hour. No mark is smaller
/// than a tenth of that. Both limits lie just short of those numbers, which may have been rounded.
const GREATEST_ARTEFACT: f64 = 0.99;
const LEAST_MARK: f64 = 0.099;

/// A record has dry spells if so many of its readings are 0, and so large a share of them.
const LEAST_ZEROS: u64 = 5;
const LEAST_DRY_SHARE: f64 = 0.1;
/// Its wettest step then has at least so many times the least that a gauge shows.
const LEAST_WET_RANGE: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Reading,
    Mark,
    Doubtful,
}

#[derive(Clone, Copy)]
pub struct Suspect {
    /// As it is stored, and what that would read.
    pub number: f64,
    pub reading: f64,
    /// What one step of the stored numbers is in the readings.
    pub scale: f64,
}

impl Suspect {
    /// One that is not packed.
    pub fn plain(number: f64) -> Self {
        Self { number, reading: number, scale: 1.0 }
    }

    fn gap_to(self, [least, greatest]: [f64; 2]) -> f64 {
        (least - self.reading).max(self.reading - greatest).max(0.0)
    }

    /// From the range of some readings, as a share of its own size.
    fn distance_to(self, others: [f64; 2]) -> f64 {
        self.gap_to(others) / (self.number * self.scale).abs()
    }
}

/// What a sample has from zero up, without the usual marks.
#[derive(Clone, Copy)]
pub struct Floor {
    pub zeros: u64,
    pub positives: u64,
    /// The least and the greatest of those, or infinities in the wrong order.
    pub extremes: [f64; 2],
}

impl Floor {
    fn has_dry_spells(self) -> bool {
        self.zeros >= LEAST_ZEROS && self.zeros as f64 >= LEAST_DRY_SHARE * (self.zeros + self.positives) as f64
    }
}

/// Whether it has only one digit, which may be repeated, as -1 and -9.99 have.
fn is_like_code(number: f64) -> bool {
    // It may have been a float32.
    let rounded: f64 = format!("{:.5e}", number.abs()).parse().unwrap_or(number);
    let text = rounded.to_string().replace('.', "");
    let digits = text.trim_start_matches('0');
    digits.chars().next().is_some_and(|first| digits.chars().all(|digit| digit == first))
}

fn is_within(reading: f64, [least, greatest]: [f64; 2]) -> bool {
    (least..=greatest).contains(&reading)
}

/// Judges the suspects of one quantity. Wherever it takes `others`, those are the least and the greatest reading that is
/// no suspect, or infinities in the wrong order if there is none.
pub struct Marks {
    /// The readings that it can have at all, and those that it plainly can have.
    possible: Option<[f64; 2]>,
    usual: Option<[f64; 2]>,
    /// For precipitation: a millimetre, or one an hour. If the unit is finer or unknown, one of that.
    millimetre: Option<f64>,
    /// Whether only its values can show that it is precipitation, and not such as a level.
    is_unnamed: bool,
}

impl Marks {
    /// The numbers that products have as marks, and the ends of the integer types.
    #[rustfmt::skip]
    pub const USUAL: [f64; 21] = [
        -99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, -999_999.0,
        9999.0, 9999.9, 99999.0, 999_999.0,
        -32768.0, -32767.0, 32767.0, 65535.0, -2_147_483_648.0, -2_147_483_647.0, 2_147_483_647.0,
    ];

    /// Any number beyond this is a suspect too, unless there are more than a few different ones.
    pub const HUGE: f64 = 0.99e20;
    pub const MOST_HUGE: usize = 4;

    /// Precipitation that has so many different negative values has them as readings, as an anomaly does.
    pub const MANY_NEGATIVE: usize = 9;

    pub fn new(notes: &Notes) -> Self {
        let unit = notes.unit.as_ref();
        let in_unit = |other: &&str| Some(Unit::new(other).conversion_to(unit?)?[0].min(1.0));
        let accrues = matches!(notes.kind, Kind::Amount | Kind::Running(_) | Kind::Accumulated);
        let is_precipitation = notes.is_precipitation || (notes.is_open_depth && accrues);
        let is_small = unit.is_some_and(Unit::is_in_millimetres_or_inches);
        let is_unnamed = notes.is_open_depth && is_small && !notes.is_kind_sure && !is_precipitation;
        // In whichever unit it may be, precipitation is not negative.
        let assumed = is_precipitation.then(|| Unit::new("mm"));
        Self {
            possible: unit.or(assumed.as_ref()).and_then(|unit| limits_of(unit, is_precipitation)[0]),
            usual: notes.usual_readings(),
            millimetre: (is_precipitation || is_unnamed)
                .then(|| ["mm", "mm/h"].iter().find_map(in_unit).unwrap_or(1.0)),
            is_unnamed,
        }
    }

    /// Whether a number is a suspect in any quantity.
    pub fn is_usual(number: f64) -> bool {
        Self::USUAL.contains(&number) || number.abs() >= Self::HUGE
    }

    fn is_impossible(&self, reading: f64) -> bool {
        self.possible.is_some_and(|possible| !is_within(reading, possible))
    }

    fn is_ordinary(&self, reading: f64) -> bool {
        self.usual.is_some_and(|usual| is_within(reading, usual))
    }

    /// Whether the quantity has usual readings, and this is none of them.
    pub fn is_odd(&self, reading: f64) -> bool {
        self.usual.is_some() && !self.is_ordinary(reading)
    }

    /// That on a usual mark. `sample` gives its `others`, and whether it has the suspect. It is called only if the
    /// quantity does not settle it.
    pub fn verdict(&self, suspect: Suspect, sample: impl FnOnce() -> ([f64; 2], bool)) -> Verdict {
        if self.is_impossible(suspect.reading) {
            return Verdict::Mark;
        }
        if self.is_ordinary(suspect.reading) {
            return Verdict::Reading;
        }
        let (others, is_sampled) = sample();
        match suspect.distance_to(others) {
            ..=NEAR => Verdict::Reading,
            FAR.. if is_sampled => Verdict::Mark,
            _ if suspect.number.abs() >= Self::HUGE => Verdict::Mark,
            _ => Verdict::Doubtful,
        }
    }

    /// Whether a doubtful one is a reading that the sample has no likes of, by the `others` that it was found with.
    pub fn is_among_likes(suspect: Suspect, others: [f64; 2]) -> bool {
        suspect.distance_to(others) <= NEAR_OUTSIDE_SAMPLE
    }

    /// That on the number which a store gives where nothing was written. Values like it prove nothing, unless it is
    /// only the store's default. `sample` gives its `others`.
    pub fn verdict_on_fill(&self, fill: Suspect, is_default: bool, sample: impl FnOnce() -> [f64; 2]) -> Verdict {
        if self.is_impossible(fill.reading) {
            return Verdict::Mark;
        }
        if self.is_ordinary(fill.reading) {
            return Verdict::Doubtful;
        }
        let others @ [least, greatest] = sample();
        let is_apart = least < greatest && fill.gap_to(others) > RANGES_APART * (greatest - least);
        let is_odd_one = others.iter().all(|&other| self.is_ordinary(other));
        match (least <= greatest, is_apart || is_odd_one) {
            (true, true) => Verdict::Mark,
            (true, false) if is_default => Verdict::Reading,
            _ => Verdict::Doubtful,
        }
    }

    /// In what may be precipitation, any reading below this is a suspect. `lowest` are the sample's least distinct readings, in
    /// order and without the usual marks. With none it gives the highest limit, and so only those below that matter.
    pub fn negative_limit(&self, lowest: &[f64]) -> f64 {
        let Some(millimetre) = self.millimetre else { return f64::NEG_INFINITY };
        let has_few_below = |limit: &f64| lowest.get(Self::MANY_NEGATIVE - 1).is_none_or(|last| last >= limit);
        let limits = [LEAST_MARK, GREATEST_ARTEFACT].map(|share| -share * millimetre);
        if self.is_unnamed {
            // What has any other negative reading is no gauge's record.
            let are_codes = lowest.iter().all(|&low| low < limits[1] && is_like_code(low));
            return if are_codes && has_few_below(&limits[0]) { limits[0] } else { f64::NEG_INFINITY };
        }
        limits.into_iter().find(has_few_below).unwrap_or(f64::NEG_INFINITY)
    }

    /// That on one below the [limit](Self::negative_limit) that `lowest` gave. `floor` is called only if nothing
    /// names the quantity.
    pub fn verdict_on_negative(&self, suspect: Suspect, lowest: &[f64], floor: impl FnOnce() -> Floor) -> Verdict {
        let is_code = is_like_code(suspect.number) || is_like_code(suspect.reading);
        let is_large = self.millimetre.is_some_and(|millimetre| suspect.reading < -GREATEST_ARTEFACT * millimetre);
        match (self.is_unnamed, is_code, is_large) {
            (false, true, _) => Verdict::Mark,
            (false, false, true) => Verdict::Doubtful,
            (true, true, true) => verdict_by_floor(suspect.reading, lowest, floor()),
            _ => Verdict::Reading,
        }
    }
}

/// A level passes through zero, so that its negative readings follow on from the others. Precipitation rests on zero,
/// and has a gap between that and its marks.
fn verdict_by_floor(reading: f64, lowest: &[f64], floor: Floor) -> Verdict {
    if !floor.has_dry_spells() {
        return Verdict::Reading;
    }
    let [step, greatest] = floor.extremes;
    let near_zero = Vec::from_iter(lowest.iter().copied().chain([reading]).filter(|&low| -low < 2.5 * step));
    let Some(&first) = near_zero.first() else { return Verdict::Mark };
    // In whole millimetres, a lone -1 may as well be the next reading below 0.
    let is_lone = near_zero.iter().all(|&low| (low - first).abs() < step / 2.0);
    let is_like_rain = floor.positives == 0 || greatest >= LEAST_WET_RANGE * step;
    if is_lone && is_like_rain { Verdict::Doubtful } else { Verdict::Reading }
}
