//! Asks every snapshot of a series what could be asked of its cube.

use super::tracks::Tracks;
use super::walk::Walk;
use super::{During, Series, Time};
use crate::engine::query::{Answer, Interpolation, Prepared, Question, Stencil};
use crate::exact::summary::Totals;
use crate::space::grid::Layer;
use crate::space::loss::Loss;
use crate::space::region::Coverage;
use crate::space::tiling::{Mask, TileKey};
use crate::storage::format::{Buffers, Content, Fields};
use crate::{Result, interrupt};

/// With many zones, a segment is walked for fewer times at once, so that the answers in hand stay below this.
const ANSWERS_AT_ONCE: usize = 1 << 20;

impl Series<'_> {
    /// The plan is the one that a cube of this layout would get.
    pub fn prepare(&self, zones: &[Coverage], question: Question) -> Result<Prepared> {
        Prepared::for_layout(
            self.grid(),
            Content::Full,
            &Loss::none(self.grid()),
            self.omits_squares(),
            zones,
            question,
        )
    }

    /// Calls `each` with the snapshots `during` some time, many at once and in order: their times, and for each
    /// time in turn, what `read` makes of each zone's answer.
    pub fn run<T: Clone + Default>(
        &mut self,
        prepared: &Prepared,
        during: During,
        read: impl Fn(&Answer) -> Result<T>,
        mut each: impl FnMut(&[Time], &[T]),
    ) -> Result<()> {
        let (mut answers, mut table) = (prepared.blank_answers(), Vec::new());
        let (zones, at_once) = (answers.len(), (ANSWERS_AT_ONCE / answers.len().max(1)).max(1));
        let (schedule, fields) = match &prepared.details {
            Some(details) => (Some(details), Fields::All),
            None => (prepared.sums.as_ref(), Fields::Totals),
        };
        for answer in &mut answers {
            (answer.totals, answer.has_details) = (schedule.map(|_| Totals::default()), fields == Fields::All);
        }
        self.for_each_segment(during, |series, segment, window| {
            for batch in window.clone().step_by(at_once).map(|start| start..window.end.min(start + at_once)) {
                let mut walk = Walk::new(segment, batch.clone(), fields);
                let totals = schedule.map_or(Ok(Vec::new()), |schedule| walk.totals(series, schedule))?;
                let extremes =
                    prepared.extremes.as_ref().map_or(Ok(Vec::new()), |own| walk.extremes(series, &own.cover))?;
                // A zone's curves are read while they are in the CPU's cache, and handed on time by time.
                table.resize(batch.len() * zones, T::default());
                for (zone, answer) in answers.iter_mut().enumerate() {
                    interrupt::check();
                    for step in 0..batch.len() {
                        totals.get(zone).inspect(|curves| curves.advance(step, answer.totals.get_or_insert_default()));
                        answer.extremes = extremes.get(zone).map(|ends| ends[step]).filter(|[min, max]| min <= max);
                        table[step * zones + zone] = read(answer)?;
                    }
                }
                each(&segment.times[batch], &table);
            }
            Ok(())
        })
    }

    /// Calls `each` with the snapshots `during` some time, many at once and in order: their times, and their
    /// values at a point.
    pub fn values_at(
        &mut self,
        [x, y]: [f64; 2],
        method: Interpolation,
        during: During,
        mut each: impl FnMut(&[Time], &[Option<f64>]),
    ) -> Result<()> {
        let (stencil, mut tracks, mut buffers) =
            (Stencil::at(self.grid(), x, y, method)?, Tracks::new(), Buffers::new());
        self.for_each_segment(during, |series, segment, window| {
            let mut cells = Vec::new();
            for (key, slot) in stencil.iter().flat_map(|stencil| &stencil.cells).map(|&(x, y)| TileKey::of_cell(x, y)) {
                series.fetch(segment, (Layer::LEAVES, key), Mask::from_iter([slot]), &mut tracks)?;
                let form = segment.form(Layer::LEAVES).up_to(Fields::Totals);
                let track = tracks.present.contains(slot).then(|| tracks.get(slot, form, &segment.packings));
                cells.push(track.transpose()?.map_or([f64::NAN; 256], |track| track.values(&mut buffers)));
            }
            let values: Vec<Option<f64>> = match (&stencil, &cells[..]) {
                (_, [cell]) => cell[window.clone()].iter().map(|&value| value.is_finite().then_some(value)).collect(),
                (Some(stencil), _) => {
                    window.clone().map(|time| stencil.combine(cells.iter().map(|cell| cell[time]))).collect()
                }
                (None, _) => vec![None; window.len()],
            };
            each(&segment.times[window], &values);
            Ok(())
        })
    }
}
