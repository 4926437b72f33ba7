//! Brings the readings of one step to one time, where the stations stamp them a little differently.
//!
//! The command does the same in `io/stations/steps.py`, and the two must agree.

use mrcube_core::time::{ALL_TIME, Time};

const MINUTE: Time = 60_000_000;
const HOUR: Time = 60 * MINUTE;
const DAY: Time = 24 * HOUR;

const ROUND_MINUTES: [Time; 8] = [60, 30, 20, 15, 10, 5, 2, 1];

/// A stamp may be off by one of so many parts of its step, and daily readings may be taken so far apart.
const PARTS: Time = 10;
const LONGEST_ROUND: Time = 6 * HOUR;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Stamping {
    #[default]
    AsGiven,
    /// Each day's readings get this time of day, which is the latest.
    Daily(Time),
    /// To the nearest multiple of this.
    Rounded(Time),
}

impl Stamping {
    pub fn step_of(self, time: Time) -> Time {
        match self {
            Self::AsGiven => time,
            Self::Daily(clock) => time.saturating_sub(time.rem_euclid(DAY)).saturating_add(clock),
            Self::Rounded(length) => time.saturating_add(length / 2).div_euclid(length).saturating_mul(length),
        }
    }

    /// The first and the last time that a reading of a step may have.
    pub fn span_of(self, step: Time) -> [Time; 2] {
        match self {
            Self::AsGiven => [step; 2],
            Self::Daily(_) => [step - LONGEST_ROUND, step],
            Self::Rounded(length) => [step - length / PARTS, step + length / PARTS],
        }
    }
}

/// A stamping that fits all the times, and what the gaps between a station's readings say of it.
struct Candidate {
    stamping: Stamping,
    /// It is only for stations whose usual gap is at least this.
    least_gap: Time,
    /// How many more gaps are so long than are not, and the nearest to that length of each kind.
    lead: i64,
    nearest: [Time; 2],
    joins_readings: bool,
}

/// The stampings that may serve, in the order in which they are tried.
pub(super) struct Candidates(Vec<Candidate>);

fn extremes(numbers: impl Iterator<Item = Time>) -> [Time; 2] {
    numbers.fold([Time::MAX, Time::MIN], |[least, greatest], number| [least.min(number), greatest.max(number)])
}

impl Candidates {
    /// For distinct times in order. `None` if they stay as they are, whichever stations have them.
    pub fn of(times: &[Time]) -> Option<Self> {
        let [earliest, latest] = extremes(times.iter().map(|time| time.rem_euclid(DAY)));
        if earliest >= latest || !times.iter().all(|time| ALL_TIME.contains(time)) {
            return None;
        }
        let share_days = times.windows(2).any(|pair| pair[0].div_euclid(DAY) == pair[1].div_euclid(DAY));
        let daily =
            (share_days && latest - earliest <= LONGEST_ROUND).then_some((Stamping::Daily(latest), DAY / 2 + 1));
        let rounded = ROUND_MINUTES.into_iter().map(|minutes| minutes * MINUTE).filter_map(|length| {
            let stamping = Stamping::Rounded(length);
            let [least, greatest] = extremes(times.iter().map(|&time| time - stamping.step_of(time)));
            let stamping = if least == greatest { Stamping::AsGiven } else { stamping };
            (greatest.max(-least) <= length / PARTS).then_some((stamping, length - length / PARTS))
        });
        let candidate = |(stamping, least_gap)| Candidate {
            stamping,
            least_gap,
            lead: 0,
            nearest: [0, Time::MAX],
            joins_readings: false,
        };
        let all = Vec::from_iter(daily.into_iter().chain(rounded).map(candidate));
        all.iter().any(|candidate| candidate.stamping != Stamping::AsGiven).then_some(Self(all))
    }

    /// For two times of one station that follow each other.
    pub fn note(&mut self, earlier: Time, later: Time) {
        for Candidate { stamping, least_gap, lead, nearest: [shorter, longer], joins_readings } in &mut self.0 {
            match later - earlier {
                gap if gap < *least_gap => (*lead, *shorter) = (*lead - 1, gap.max(*shorter)),
                gap => (*lead, *longer) = (*lead + 1, gap.min(*longer)),
            }
            *joins_readings |= stamping.step_of(earlier) == stamping.step_of(later);
        }
    }

    /// The first that the median gap allows, unless two readings of a station would fall together.
    pub fn chosen(self) -> Stamping {
        let is_allowed = |&Candidate { least_gap, lead, nearest: [shorter, longer], .. }: &Candidate| {
            lead > 0 || (lead == 0 && shorter > 0 && shorter.midpoint(longer) >= least_gap)
        };
        self.0
            .into_iter()
            .find(is_allowed)
            .filter(|first| !first.joins_readings)
            .map_or(Stamping::AsGiven, |first| first.stamping)
    }
}
