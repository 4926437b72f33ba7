//! Brings the readings of one step to one time, where the stations stamp them a little differently.

use std::collections::BTreeMap;

use mrcube_base::interrupt;

use super::{ALL_TIME, DAY, HOUR, MINUTE, Time};

const ROUND_MINUTES: [Time; 8] = [60, 30, 20, 15, 10, 5, 2, 1];

/// A stamp may be off by one of so many parts of its step, and daily readings may be taken so far apart.
const PARTS: Time = 10;
const LONGEST_ROUND: Time = 6 * HOUR;

/// One row in so many may stray further. It still belongs to a step within one of so many parts of that.
const ROWS_PER_STRAY: i64 = 10;
const PARTS_FOR_STRAYS: Time = 3;

/// A station whose gaps stay short for so many steps has shorter steps of its own.
const LONGEST_BURST: Time = 3;

/// Steps of one length.
#[derive(Clone, Copy)]
pub struct Beat {
    length: Time,
    /// One of the steps.
    origin: Time,
    /// The least and the greatest offset from its step of a stamp that is no stray.
    slack: [Time; 2],
    /// It is only for stations whose usual gap is at least this.
    least_gap: Time,
}

impl Beat {
    fn round(length: Time) -> Self {
        let slack = length / PARTS;
        Self { length, origin: 0, slack: [-slack, slack], least_gap: length - slack }
    }

    /// At the end of the hours of one date that have the most rows.
    fn daily(times: &[(Time, i64)]) -> Self {
        let mut clocks = BTreeMap::<Time, i64>::new();
        for (time, rows) in times {
            *clocks.entry(time.rem_euclid(DAY)).or_default() += rows;
        }
        let (mut oldest, mut within, mut most, mut origin) = (clocks.iter().peekable(), 0, 0, 0);
        for (&clock, rows) in &clocks {
            within += rows;
            while let Some((_, rows)) = oldest.next_if(|(earlier, _)| clock - **earlier > LONGEST_ROUND) {
                within -= rows;
            }
            if within > most {
                (most, origin) = (within, clock);
            }
        }
        Self { length: DAY, origin, slack: [-LONGEST_ROUND.min(origin), 0], least_gap: DAY / 2 + 1 }
    }

    /// From the nearest step.
    fn offset(self, time: Time) -> Time {
        (time.rem_euclid(self.length) - self.origin + self.length / 2).rem_euclid(self.length) - self.length / 2
    }

    fn is_stray(self, time: Time) -> bool {
        !(self.slack[0]..=self.slack[1]).contains(&self.offset(time))
    }

    fn reach(self) -> Time {
        self.length / PARTS_FOR_STRAYS
    }
}

/// A stamp that is off the steps of the others, and cannot be brought to one.
pub struct Stray {
    pub station: usize,
    pub time: Time,
    /// Follows the stamp in a message, and ends that.
    pub cause: String,
}

/// A beat that fits nearly all the rows, and what the gaps between a station's readings say of it.
struct Candidate {
    beat: Beat,
    /// Whether all the stamps are equally far off, so that they need no rounding.
    is_exact: bool,
    /// How many more gaps are as long as its least than are not, and the nearest to that length of each kind.
    lead: i64,
    nearest: [Time; 2],
    /// For each station, when its last long gap ended.
    bursts: Vec<Time>,
    has_faster_station: bool,
    stray: Option<Stray>,
}

fn extremes(numbers: impl Iterator<Item = Time>) -> [Time; 2] {
    numbers.fold([Time::MAX, Time::MIN], |[least, greatest], number| [least.min(number), greatest.max(number)])
}

impl Candidate {
    /// In the order in which they are tried.
    fn all_for(times: &[(Time, i64)], stations: usize) -> Vec<Self> {
        let [earliest, latest] = extremes(times.iter().map(|(time, _)| time.rem_euclid(DAY)));
        if earliest >= latest || !times.iter().all(|(time, _)| ALL_TIME.contains(time)) {
            return Vec::new();
        }
        let share_days = times.windows(2).any(|pair| pair[0].0.div_euclid(DAY) == pair[1].0.div_euclid(DAY));
        let round = ROUND_MINUTES.map(|minutes| Beat::round(minutes * MINUTE));
        let beats = share_days.then(|| Beat::daily(times)).into_iter().chain(round);
        beats.filter_map(|beat| Self::of(beat, times, stations)).collect()
    }

    fn of(beat: Beat, times: &[(Time, i64)], stations: usize) -> Option<Self> {
        let rows = || times.iter().map(|&(_, rows)| rows);
        let strays = || times.iter().filter(|(time, _)| beat.is_stray(*time)).map(|&(_, rows)| rows);
        if ROWS_PER_STRAY * strays().sum::<i64>() > rows().sum() {
            return None;
        }
        let near = times.iter().filter(|(time, _)| !beat.is_stray(*time));
        let [least, greatest] = extremes(near.map(|&(time, _)| beat.offset(time)));
        let most_astray = strays().max().unwrap_or(0);
        // Among exact stamps, one that most stations share is a step too, as after a change of the clocks.
        if least == greatest && 2 * most_astray > rows().max()? {
            return None;
        }
        Some(Self {
            beat,
            is_exact: least == greatest && most_astray == 0,
            lead: 0,
            nearest: [0, Time::MAX],
            bursts: vec![0; stations],
            has_faster_station: false,
            stray: None,
        })
    }

    /// For each time of a station in turn, with the one before it.
    fn note(&mut self, station: usize, earlier: Option<Time>, time: Time) {
        let (beat, gap) = (self.beat, earlier.map(|earlier| time - earlier));
        let [shorter, longer] = &mut self.nearest;
        match gap {
            Some(gap) if gap < beat.least_gap => (self.lead, *shorter) = (self.lead - 1, gap.max(*shorter)),
            Some(gap) => (self.lead, *longer, self.bursts[station]) = (self.lead + 1, gap.min(*longer), time),
            None => self.bursts[station] = time,
        }
        self.has_faster_station |= time - self.bursts[station] >= LONGEST_BURST * beat.length;

        let beside = earlier.filter(|&earlier| earlier - beat.offset(earlier) == time - beat.offset(time));
        let crowded = beside.and_then(|earlier| [time, earlier].into_iter().find(|&time| beat.is_stray(time)));
        let (time, cause) = match crowded {
            _ if self.stray.is_some() => return,
            _ if beat.offset(time).abs() > beat.reach() => (time, "it is near none of them"),
            Some(time) => (time, "the station has another reading at the nearest"),
            None => return,
        };
        let steps = if beat.length == DAY { "a day".into() } else { format!("{} min", beat.length / MINUTE) };
        let cause = format!(
            "which is off the steps of {steps} that the others keep, and {cause}; correct its time, or delete it"
        );
        self.stray = Some(Stray { station, time, cause });
    }

    /// By the median gap.
    fn is_allowed(&self) -> bool {
        let [shorter, longer] = self.nearest;
        let is_even = self.lead == 0 && shorter > 0 && shorter.midpoint(longer) >= self.beat.least_gap;
        (self.lead > 0 || is_even) && !self.has_faster_station
    }
}

/// How the stamps of a table's rows become its steps.
#[derive(Clone, Copy)]
pub enum Stamping {
    AsGiven,
    Rounded(Beat),
}

impl Stamping {
    /// `times` are distinct and in order, each with the number of its rows. `rows` gives the station and the time of
    /// every row, in order of time. It is called only if the times alone do not settle it.
    pub fn of<Rows: Iterator<Item = (usize, Time)>>(
        times: &[(Time, i64)],
        stations: usize,
        rows: impl FnOnce() -> Rows,
    ) -> Result<Self, Stray> {
        let mut candidates = Candidate::all_for(times, stations);
        if candidates.iter().all(|candidate| candidate.is_exact) {
            return Ok(Self::AsGiven);
        }
        let mut latest = vec![None; stations];
        for (station, time) in rows() {
            interrupt::check();
            let earlier = latest[station].replace(time);
            if earlier != Some(time) {
                candidates.iter_mut().for_each(|candidate| candidate.note(station, earlier, time));
            }
        }
        match candidates.into_iter().find(Candidate::is_allowed) {
            Some(Candidate { stray: Some(stray), .. }) => Err(stray),
            Some(Candidate { beat, is_exact: false, .. }) => Ok(Self::Rounded(beat)),
            _ => Ok(Self::AsGiven),
        }
    }

    pub fn step_of(self, time: Time) -> Time {
        match self {
            Self::AsGiven => time,
            Self::Rounded(beat) => time.saturating_sub(beat.offset(time)),
        }
    }

    /// The first and the last time that a reading of a step may have.
    pub fn span_of(self, step: Time) -> [Time; 2] {
        match self {
            Self::AsGiven => [step; 2],
            Self::Rounded(beat) => [step - beat.reach(), step + beat.reach()],
        }
    }
}
