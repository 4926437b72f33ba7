//! An archive in memory, and what the fuzz target for levels does with one.

use std::cell::RefCell;
use std::iter::{Empty, empty};
use std::ops::Range;
use std::sync::Arc;

use mrcube_archive::{Archive, Contents, Table};
use mrcube_base::Result;
use mrcube_query::Zones;
use mrcube_query::{
    Batch, Data, Description, Execution, Places, PlacesOn, Query, Read, Record, Request, Resources, Settings, Source,
    explain,
};
use mrcube_space::grid::Grid;
use mrcube_space::region::{Region, Rule};
use mrcube_storage::archive::{Catalog, Fingerprint, Row, Shelf, levels};
use mrcube_storage::build::from_rows;
use mrcube_storage::format::ByteSource;
use mrcube_storage::series;
use mrcube_time::{HOUR, Time};

#[derive(Clone, Default)]
pub struct Memory {
    pub rows: RefCell<Vec<(Row, Arc<[u8]>)>>,
    pub inserts: RefCell<usize>,
}

pub struct Visible(Arc<Catalog>, Vec<Arc<[u8]>>);

impl Shelf for Visible {
    fn catalog(&self) -> &Arc<Catalog> {
        &self.0
    }

    fn open(&self, row: usize, read: &mut dyn FnMut(Box<dyn ByteSource + '_>) -> Result<()>) -> Result<()> {
        read(Box::new(self.1[row].clone()))
    }
}

impl Table for Memory {
    type Shelf = Visible;

    fn shelf(&self, during: Option<[Time; 2]>) -> Result<Visible> {
        let is_wanted = |(Row { fingerprint, .. }, _): &(Row, _)| {
            let [first, last] = fingerprint.ends();
            during.is_none_or(|[from, to]| fingerprint.times().is_some() && first <= to && from <= last)
        };
        let (rows, values) = self.rows.borrow().iter().filter(|row| is_wanted(row)).cloned().unzip();
        Ok(Visible(Catalog::new(rows, None)?.into(), values))
    }

    fn insert(&self, ends: [Time; 2], year: i32, contents: Contents) -> Result<()> {
        let (fingerprint, bytes) = match contents {
            Contents::Series(bytes) => (series::validate(&bytes).and_then(|()| Fingerprint::of_series(&bytes))?, bytes),
            Contents::Levels(bytes) => (levels::validate(&bytes).and_then(|()| Fingerprint::of_levels(&bytes))?, bytes),
        };
        let fingerprint = Fingerprint::from_bytes(&fingerprint.to_bytes()).expect("a fingerprint can be read");
        assert_eq!(fingerprint.ends(), ends);
        let has_the_key = |(row, _): &(Row, _)| {
            (row.year, row.fingerprint.ends(), row.fingerprint.level()) == (year, ends, fingerprint.level())
        };
        assert!(!self.rows.borrow().iter().any(has_the_key), "a server's primary key would refuse this row");
        self.rows.borrow_mut().push((Row { year, fingerprint }, bytes.into()));
        *self.inserts.borrow_mut() += 1;
        Ok(())
    }

    fn delete(&self, shelf: &Visible, rows: &[usize]) -> Result<()> {
        let digests: Vec<u64> = rows.iter().map(|&row| shelf.0.rows()[row].fingerprint.digest).collect();
        let before = self.rows.borrow().len();
        self.rows.borrow_mut().retain(|(row, _)| !digests.contains(&row.fingerprint.digest));
        assert_eq!(before - self.rows.borrow().len(), rows.len());
        Ok(())
    }
}

/// For each step, result and zone the figures, and what was read for those.
pub struct Figures {
    pub figures: Vec<f64>,
    pub reads: Vec<Read>,
    pub plan: String,
}

struct Archived<'a>(&'a Visible, &'a Grid);

/// An archive is read without a scan.
enum NoBatch {}

impl Batch for NoBatch {
    fn ends(&self) -> [Time; 2] {
        match *self {}
    }

    fn read<T: Send>(&self, _: impl FnOnce(Data) -> Result<T> + Send) -> Result<T> {
        match *self {}
    }
}

impl Source for Archived<'_> {
    type Batch = NoBatch;
    type Scan = Empty<Result<NoBatch>>;

    fn describe(&self) -> Result<Description> {
        Ok(Description { grid: Some(self.1.clone()), ..Description::default() })
    }

    fn records(&mut self, _: &[String], _: Range<Time>) -> Result<Vec<Record>> {
        Ok(vec![Record::of_archive(Vec::new(), self.0.catalog().clone())])
    }

    fn scan(&self, _: Request) -> Result<Self::Scan> {
        Ok(empty())
    }

    fn archive(&self, _: usize) -> Option<&dyn Shelf> {
        Some(self.0)
    }
}

impl Visible {
    /// As a server answers.
    pub fn figures(&self, text: &str, settings: Settings, grid: &Grid, zonal: &Arc<Zones>) -> Result<Figures> {
        let (places, resources): (PlacesOn, _) =
            (&|_, _, _| Ok(Places::Zones(zonal.clone())), Resources { memory: 1 << 18, threads: 1 });
        let query = Query::new(text.parse()?, vec![vec![Archived(self, grid)]], places, settings, resources)?.unwrap();
        let (reads, plan) = (query.reads()?, explain(&query, "here")?);
        let figures = Execution::new(query).map(|block| Ok(block?.figures)).collect::<Result<Vec<_>>>()?.concat();
        Ok(Figures { figures, reads, plan })
    }
}

/// Three days of four snapshots on a grid of 3 × 2 cells, compacted.
pub fn small_archive(mut value: impl FnMut() -> f64) -> (Archive, Memory) {
    let grid = Grid::unit(3, 2).unwrap();
    let (archive, table) = (Archive::new(grid.clone(), "UTC", None).unwrap(), Memory::default());
    for step in 0..12 {
        let cube = from_rows(&grid, |_, _| value()).unwrap().finish().unwrap();
        archive.append(&table, step * 6 * HOUR, &cube, mrcube_archive::Conflict::Refuse).unwrap();
    }
    archive.compact(&table).unwrap();
    (archive, table)
}

/// Returns whether the bytes pass as levels, once their checksum is put right. If so, they are asked about as if
/// they were those of an archive of ones. They are tried as a fingerprint too.
pub fn levels(bytes: &[u8]) -> bool {
    if let Ok(fingerprint) = Fingerprint::from_bytes(bytes) {
        _ = Catalog::new(vec![Row { year: 0, fingerprint }], None);
    }
    let mut bytes = bytes.to_vec();
    if let Some((head, rest)) = bytes.split_at_mut_checked(8) {
        head[4..].copy_from_slice(&crc32fast::hash(rest).to_le_bytes());
    }
    if levels::validate(&bytes).is_err() {
        return false;
    }
    assert_eq!(levels::encode(&bytes).and_then(|text| levels::decode(&text)).as_ref(), Ok(&bytes));
    let (archive, table) = small_archive(|| 1.0);
    table.rows.borrow_mut().retain(|(row, _)| row.fingerprint.times().is_some());
    table.insert(Fingerprint::of_levels(&bytes).unwrap().ends(), 2000, Contents::Levels(bytes)).unwrap();
    let zones: Vec<Option<Region>> = vec!["(0,0),(2.5,2)".parse().ok()];
    let zonal = Zones::plain(archive.grid(), zones, Rule::Fraction, vec!["avg".parse().unwrap()]).unwrap().into();
    for (formula, missing) in [("avg(day, a)", 0.0), ("avg(all, a) AS a; count(all, a) AS b; max(all, a) AS c", 1.0)] {
        let settings = Settings { missing, ..Settings::default() };
        _ = table.shelf(None).unwrap().figures(formula, settings, archive.grid(), &zonal);
    }
    _ = archive.compact(&table);
    true
}
