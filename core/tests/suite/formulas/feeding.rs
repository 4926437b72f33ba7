//! Runs a formula on values in memory, fed as cubes, series or arrays.

use std::cell::Cell;
use std::ops::Range;
use std::sync::Arc;

use fastrand::Rng;
use mrcube_base::{Result, Warning};
use mrcube_estimate::Stations;
use mrcube_query::{
    Batch, Block, Data, Description, Execution, Formula, Key, NO_TIME, Name, Notes, Places, PlacesOn, Query, Record,
    Request, Resources, Selection, Settings, Slice, Source, Timing,
};
use mrcube_space::grid::Grid;
use mrcube_storage::array::{Array, Element, Encoding};
use mrcube_storage::format::Packing;
use mrcube_storage::series::{ALWAYS, Packer, Series};
use mrcube_time::{Calendar, Time, Times};

use crate::fixtures::{dense, open};

pub const ROOMY: Resources = Resources { memory: 128 << 20, threads: 1 };
pub const PLAIN: Settings = Settings { during: Some(ALWAYS), timezone: "UTC", missing: 0.0, allows_keys: true };

/// The snapshots of an input that have one key. Those of its other keys have the same name.
#[derive(Clone)]
pub struct Input {
    pub name: &'static str,
    pub key: Key,
    /// What tells the sources of one name apart.
    pub source: Key,
    /// By default, that of the question.
    pub grid: Option<Grid>,
    pub stations: Option<Arc<Stations>>,
    /// `NO_TIME` alone for a map.
    pub times: Vec<Time>,
    /// For each time, each cell.
    pub values: Vec<Vec<f64>>,
    pub notes: Notes,
    pub cubes: Vec<Vec<u8>>,
    pub series: Vec<Vec<u8>>,
}

impl Input {
    pub fn new(name: &'static str, times: Vec<Time>, values: Vec<Vec<f64>>) -> Self {
        Self {
            name,
            key: Key::new(),
            source: Key::new(),
            grid: None,
            stations: None,
            times,
            values,
            notes: Notes::default(),
            cubes: Vec::new(),
            series: Vec::new(),
        }
    }

    pub fn noted(self, notes: &str) -> Self {
        Self { notes: Notes::parse(notes).unwrap(), ..self }
    }

    /// With a unit, and a kind unless that is empty.
    pub fn described(self, units: &str, kind: &str) -> Self {
        let named = format!(r#"{{"variable": "{}"}}"#, self.name);
        self.noted(&Notes::described(&named, Some(units), Some(kind).filter(|kind| !kind.is_empty())).unwrap())
    }

    /// Makes its cubes, and series of random lengths. Some snapshots go into a series of their own, as late ones do.
    pub fn stored(mut self, grid: &Grid, rng: &mut Rng) -> Self {
        let cube = |values: &Vec<f64>| dense(grid, |x, y| values[(y * grid.width() + x) as usize]);
        self.cubes = self.values.iter().map(cube).collect();
        let mut packers = vec![Packer::new(grid.clone())];
        let mut late = None;
        for (step, (&time, cube)) in self.times.iter().zip(&self.cubes).enumerate() {
            if step > 0 && rng.u32(..300) == 0 {
                packers.push(Packer::new(grid.clone()));
            } else if step > 0 && rng.u32(..200) == 0 {
                late.get_or_insert_with(|| Packer::new(grid.clone())).add(time, cube, String::new).unwrap();
                continue;
            }
            packers.last_mut().unwrap().add(time, cube, String::new).unwrap();
        }
        self.series = packers.iter().chain(&late).map(|packer| packer.finish().unwrap()).collect();
        self
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Form {
    Cubes,
    Series,
    /// Up to this many at once.
    Arrays(usize),
    /// The same, from a file that can only read whole maps.
    WholeMaps(usize),
}

pub struct Fed<'a> {
    grid: &'a Grid,
    records: Vec<&'a Input>,
    form: Form,
    scans: Cell<usize>,
}

pub enum Piece<'a> {
    Cube(Slice, &'a [u8]),
    Series(usize, &'a [u8]),
    Arrays(Vec<Slice>, Vec<&'a [f64]>, &'a Grid),
}

impl Batch for Piece<'_> {
    fn ends(&self) -> [Time; 2] {
        match self {
            Self::Cube(slice, _) => [slice.time; 2],
            Self::Series(_, bytes) => Series::from_bytes(bytes).unwrap().ends(),
            Self::Arrays(slices, ..) => [slices[0].time, slices[slices.len() - 1].time],
        }
    }

    fn read<T: Send>(&self, take: impl FnOnce(Data) -> Result<T> + Send) -> Result<T> {
        match self {
            Self::Cube(slice, bytes) => take(Data::Cube(*slice, open(bytes))),
            Self::Series(record, bytes) => take(Data::Series(*record, Series::from_bytes(bytes)?)),
            Self::Arrays(..) => {
                Self::read_together(&[self], Time::MIN, usize::MAX, |each| take(Data::Arrays(each[0].0, each[0].1)))
            }
        }
    }

    fn joins_others(&self) -> bool {
        matches!(self, Self::Arrays(..))
    }

    fn read_together<T: Send>(
        batches: &[&Self],
        _: Time,
        _: usize,
        take: impl FnOnce(&[(&[Slice], &[Array])]) -> Result<T> + Send,
    ) -> Result<T> {
        let bytes_of = |values: &&[f64]| values.iter().flat_map(|value| value.to_le_bytes()).collect();
        let stored = batches.iter().map(|batch| match batch {
            Self::Arrays(slices, values, grid) => (slices, values.iter().map(bytes_of).collect(), grid.extent(0)),
            _ => panic!("only arrays join others"),
        });
        let stored: Vec<(_, Vec<Vec<u8>>, _)> = stored.collect();
        let packing = Packing { scale: 1.0, offset: 0.0 };
        let encoding = Encoding { element: Element::Float64, packing, nodata: None };
        let arrays =
            stored.iter().map(|(_, bytes, all)| bytes.iter().map(|bytes| Array::new(bytes, encoding, *all)).collect());
        let arrays: Vec<Vec<Array>> = arrays.collect::<Result<_>>()?;
        take(&Vec::from_iter(stored.iter().zip(&arrays).map(|((slices, ..), arrays)| (&slices[..], &arrays[..]))))
    }
}

impl<'a> Source for Fed<'a> {
    type Batch = Piece<'a>;
    type Scan = Box<dyn Iterator<Item = Result<Piece<'a>>> + 'a>;

    fn describe(&self) -> Result<Description> {
        let first = self.records[0];
        Ok(Description {
            grid: Some(self.grid.clone()),
            stations: first.stations.clone(),
            key: first.source.clone(),
            notes: first.notes.clone(),
            timing: match first.notes.calendar {
                _ if first.times == [NO_TIME] => Timing::None,
                Calendar::Standard => Timing::Moments,
                _ => Timing::Texts,
            },
            keys: first.key.iter().map(|(name, _)| name.clone()).collect(),
            chunk: if let Form::WholeMaps(_) = self.form { [u32::MAX; 2] } else { [1; 2] },
            ..Description::default()
        })
    }

    fn records(&mut self, by: &[String], _: Range<Time>) -> Result<Vec<Record>> {
        let record = |key, times| Record { key, times: Times::new(times), catalog: None };
        Ok(match by {
            [] => vec![record(Key::new(), self.records.iter().flat_map(|input| input.times.clone()).collect())],
            _ => self.records.iter().map(|input| record(input.key.clone(), input.times.clone())).collect(),
        })
    }

    fn scan(&self, Request { slices, .. }: Request) -> Result<Self::Scan> {
        self.scans.set(self.scans.get() + 1);
        let place = |slice: &Slice| {
            let input = self.records[slice.record];
            (input, input.times.binary_search(&slice.time).unwrap())
        };
        let mut pieces: Vec<Piece> = match self.form {
            Form::Cubes => {
                let cube = |slice: &Slice, (input, step): (&'a Input, usize)| Piece::Cube(*slice, &input.cubes[step]);
                slices.iter().map(|slice| cube(slice, place(slice))).collect()
            }
            Form::Series => {
                let asked = (0..self.records.len()).filter(|&record| slices.iter().any(|slice| slice.record == record));
                let series =
                    |record: usize| self.records[record].series.iter().map(move |bytes| Piece::Series(record, bytes));
                asked.flat_map(series).collect()
            }
            Form::Arrays(most) | Form::WholeMaps(most) => {
                let values =
                    |slices: &[Slice]| slices.iter().map(place).map(|(input, step)| &input.values[step][..]).collect();
                slices.chunks(most).map(|slices| Piece::Arrays(slices.into(), values(slices), self.grid)).collect()
            }
        };
        pieces.sort_by_cached_key(|piece| piece.ends()[0]);
        Ok(Box::new(pieces.into_iter().map(Ok)))
    }
}

pub struct Outcome {
    pub stamps: Option<Vec<Time>>,
    pub calendar: Calendar,
    pub keys: Vec<Key>,
    pub block: Block,
    results: usize,
    pub warnings: Vec<Warning>,
    pub passes: usize,
    pub reads: Vec<u64>,
    pub units: Vec<Vec<Option<String>>>,
}

impl Outcome {
    /// For each step and key, the figures of each place. Cells come row by row.
    pub fn values(&self, result: usize) -> Vec<Vec<f64>> {
        let width = self.block.figures.len() / (self.block.slices.len() * self.results).max(1);
        self.block.figures.chunks(width.max(1)).skip(result).step_by(self.results).map(Vec::from).collect()
    }
}

pub struct Question<'a> {
    pub grid: &'a Grid,
    pub inputs: &'a [Input],
    pub settings: Settings<'a>,
    /// By default, all the cells.
    pub places: Option<Places>,
}

impl<'a> Question<'a> {
    fn own_places(&self, grid: &Grid) -> Result<Places> {
        self.places.clone().map_or_else(|| Selection::within(grid, None).map(Arc::new).map(Places::Cells), Ok)
    }

    pub fn plan(&self, text: &str, form: Form, resources: Resources) -> Result<Query<Fed<'a>>> {
        self.plan_for(&|_, grid, _| self.own_places(grid), text, form, resources)
    }

    pub fn plan_for(
        &self,
        places_on: PlacesOn,
        text: &str,
        form: Form,
        resources: Resources,
    ) -> Result<Query<Fed<'a>>> {
        let formula: Formula = text.parse()?;
        let known: Vec<String> = self.inputs.iter().map(|input| input.name.into()).collect();
        let source = |(number, name): (usize, &Name)| {
            let records: Vec<&Input> = self.inputs.iter().filter(|input| input.name == name.identifier.text).collect();
            if records.is_empty() {
                return Err(formula.unknown_input(number, "variable", &known));
            }
            let source = |records: &[&'a Input]| {
                let grid = records[0].grid.as_ref().unwrap_or(self.grid);
                Fed { grid, records: records.into(), form, scans: Cell::new(0) }
            };
            Ok(records.chunk_by(|a, b| a.source == b.source).map(source).collect())
        };
        let sources = formula.inputs().iter().enumerate().map(source).collect::<Result<_>>()?;
        Ok(Query::new(formula, sources, places_on, self.settings, resources)?.unwrap())
    }

    pub fn ask(&self, text: &str, form: Form, resources: Resources) -> Result<Outcome> {
        self.ask_for(&|_, grid, _| self.own_places(grid), text, form, resources)
    }

    pub fn ask_for(&self, places_on: PlacesOn, text: &str, form: Form, resources: Resources) -> Result<Outcome> {
        let (mut execution, mut block) =
            (Execution::new(self.plan_for(places_on, text, form, resources)?), Block::default());
        for later in &mut execution {
            block.extend(later?);
        }
        assert_eq!(execution.progress(), 1.0);
        let query = execution.query();
        let mut stamps: Vec<Time> = block.slices.iter().map(|slice| slice.time).collect();
        stamps.dedup();
        assert!(block.slices.is_sorted() && stamps == query.stamps());
        assert_eq!(block.figures.len(), block.slices.len() * query.width());
        Ok(Outcome {
            stamps: (query.timing() != Timing::None).then_some(stamps),
            calendar: query.clock().calendar,
            keys: query.keys().into(),
            units: query.units(),
            block: block.for_arrays(query.places()),
            results: query.formula().result_names().len(),
            warnings: query.warnings().into_iter().chain(execution.last_warning()).collect(),
            passes: query.sources().iter().map(|source| source.scans.get()).max().unwrap(),
            reads: query.reads()?.iter().map(|read| read.count).collect(),
        })
    }
}

/// A time of the standard calendar, as far as it is written.
pub fn at(text: &str) -> Time {
    Calendar::Standard.parse_time(&format!("{text}{}", &"2000-01-01T00:00:00"[text.len()..])).unwrap()
}

/// An input of one cell.
pub fn track(name: &'static str, times: impl IntoIterator<Item = Time>, value: impl Fn(usize) -> f64) -> Input {
    let times: Vec<Time> = times.into_iter().collect();
    let values = (0..times.len()).map(|step| vec![value(step)]).collect();
    Input::new(name, times, values)
}

pub fn every(step: Time, first: &str, count: i64) -> impl Iterator<Item = Time> + Clone + use<> {
    let first = at(first);
    (0..count).map(move |number| first + number * step)
}

pub fn of_one_cell(text: &str, inputs: &[Input], settings: Settings) -> Result<Outcome> {
    Question { grid: &Grid::unit(1, 1)?, inputs, settings, places: None }.ask(text, Form::Arrays(100), ROOMY)
}

/// The first result for one cell, as "stamp value" for each step. A stamp loses the zeros at its end.
pub fn shown(text: &str, inputs: &[Input], settings: Settings) -> Vec<String> {
    let outcome = of_one_cell(text, inputs, settings).unwrap();
    let stamps = outcome.stamps.iter().flatten().map(|&stamp| outcome.calendar.text_of(stamp));
    let values = outcome.values(0);
    let line =
        |(stamp, values): (String, Vec<f64>)| format!("{} {}", stamp[..16].trim_end_matches("T00:00"), values[0]);
    stamps.zip(values).map(line).collect()
}
