//! Brings the readings of one step to one time, where the stations stamp them a little differently.
//!
//! The command does the same in `io/stations/steps.py`, and the two must agree.

use std::collections::BTreeMap;

use mrcube_core::time::{ALL_TIME, Time};

const MINUTE: Time = 60_000_000;
const HOUR: Time = 60 * MINUTE;
pub(super) const DAY: Time = 24 * HOUR;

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
pub(super) struct Lattice {
    length: Time,
    /// One of the steps.
    origin: Time,
    /// The least and the greatest offset from its step of a stamp that is no stray.
    slack: [Time; 2],
    /// It is only for stations whose usual gap is at least this.
    least_gap: Time,
}

impl Lattice {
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

#[derive(Clone, Copy)]
pub(super) enum Stamping {
    AsGiven,
    Rounded(Lattice),
}

impl Stamping {
    pub fn step_of(self, time: Time) -> Time {
        match self {
            Self::AsGiven => time,
            Self::Rounded(lattice) => time.saturating_sub(lattice.offset(time)),
        }
    }

    /// The first and the last time that a reading of a step may have.
    pub fn span_of(self, step: Time) -> [Time; 2] {
        match self {
            Self::AsGiven => [step; 2],
            Self::Rounded(lattice) => [step - lattice.reach(), step + lattice.reach()],
        }
    }
}

/// A stamp that is off the steps of the others, and cannot be brought to one.
pub(super) struct Stray {
    pub station: usize,
    pub time: Time,
    /// Follows the stamp in a message.
    pub cause: String,
}

/// A lattice that fits nearly all the rows, and what the gaps between a station's readings say of it.
struct Candidate {
    lattice: Lattice,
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
    fn of(lattice: Lattice, times: &[(Time, i64)], stations: usize) -> Option<Self> {
        let rows = || times.iter().map(|&(_, rows)| rows);
        let strays = || times.iter().filter(|(time, _)| lattice.is_stray(*time)).map(|&(_, rows)| rows);
        if ROWS_PER_STRAY * strays().sum::<i64>() > rows().sum() {
            return None;
        }
        let near = times.iter().filter(|(time, _)| !lattice.is_stray(*time));
        let [least, greatest] = extremes(near.map(|&(time, _)| lattice.offset(time)));
        let most_astray = strays().max().unwrap_or(0);
        // Among exact stamps, one that most stations share is a step too, as after a change of the clocks.
        if least == greatest && 2 * most_astray > rows().max()? {
            return None;
        }
        Some(Self {
            lattice,
            is_exact: least == greatest && most_astray == 0,
            lead: 0,
            nearest: [0, Time::MAX],
            bursts: vec![0; stations],
            has_faster_station: false,
            stray: None,
        })
    }

    fn note(&mut self, station: usize, earlier: Option<Time>, time: Time) {
        let (lattice, gap) = (self.lattice, earlier.map(|earlier| time - earlier));
        let [shorter, longer] = &mut self.nearest;
        match gap {
            Some(gap) if gap < lattice.least_gap => (self.lead, *shorter) = (self.lead - 1, gap.max(*shorter)),
            Some(gap) => (self.lead, *longer, self.bursts[station]) = (self.lead + 1, gap.min(*longer), time),
            None => self.bursts[station] = time,
        }
        self.has_faster_station |= time - self.bursts[station] >= LONGEST_BURST * lattice.length;

        let beside = earlier.filter(|&earlier| earlier - lattice.offset(earlier) == time - lattice.offset(time));
        let crowded = beside.and_then(|earlier| [time, earlier].into_iter().find(|&time| lattice.is_stray(time)));
        let (time, cause) = match crowded {
            _ if self.stray.is_some() => return,
            _ if lattice.offset(time).abs() > lattice.reach() => (time, "it is near none of them"),
            Some(time) => (time, "the station has another reading at the nearest"),
            None => return,
        };
        let steps = if lattice.length == DAY { "a day".into() } else { format!("{} min", lattice.length / MINUTE) };
        let cause = format!("which is off the steps of {steps} that the others keep, and {cause}");
        self.stray = Some(Stray { station, time, cause });
    }

    /// By the median gap.
    fn is_allowed(&self) -> bool {
        let [shorter, longer] = self.nearest;
        let is_even = self.lead == 0 && shorter > 0 && shorter.midpoint(longer) >= self.lattice.least_gap;
        (self.lead > 0 || is_even) && !self.has_faster_station
    }
}

/// The lattices that may serve, in the order in which they are tried.
pub(super) struct Candidates(Vec<Candidate>);

impl Candidates {
    /// For distinct times in order, each with the number of its rows. `None` if they stay as they are, whichever
    /// stations have them.
    pub fn of(times: &[(Time, i64)], stations: usize) -> Option<Self> {
        let [earliest, latest] = extremes(times.iter().map(|(time, _)| time.rem_euclid(DAY)));
        if earliest >= latest || !times.iter().all(|(time, _)| ALL_TIME.contains(time)) {
            return None;
        }
        let share_days = times.windows(2).any(|pair| pair[0].0.div_euclid(DAY) == pair[1].0.div_euclid(DAY));
        let round = ROUND_MINUTES.map(|minutes| Lattice::round(minutes * MINUTE));
        let lattices = share_days.then(|| Lattice::daily(times)).into_iter().chain(round);
        let all = Vec::from_iter(lattices.filter_map(|lattice| Candidate::of(lattice, times, stations)));
        all.iter().any(|candidate| !candidate.is_exact).then_some(Self(all))
    }

    /// For each time of a station in turn, with the one before it.
    pub fn note(&mut self, station: usize, earlier: Option<Time>, time: Time) {
        self.0.iter_mut().for_each(|candidate| candidate.note(station, earlier, time));
    }

    pub fn chosen(self) -> Result<Stamping, Stray> {
        match self.0.into_iter().find(Candidate::is_allowed) {
            Some(Candidate { stray: Some(stray), .. }) => Err(stray),
            Some(Candidate { lattice, is_exact: false, .. }) => Ok(Stamping::Rounded(lattice)),
            _ => Ok(Stamping::AsGiven),
        }
    }
}
