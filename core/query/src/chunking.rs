//! How a file is cut into chunks, and which cells are therefore best read together.

use std::collections::BTreeMap;

use mrcube_base::interrupt;
use mrcube_space::grid::Rect;
use mrcube_space::tiling::{Mask, TileKey};
use mrcube_storage::pieces::spans_within;

use super::selection::Selection;

/// The least blocks that a source of arrays can read by themselves.
#[derive(Clone)]
pub struct Chunking {
    /// Their borders, which rise from 0 to the width and to the height.
    pub columns: Vec<u32>,
    pub rows: Vec<u32>,
    /// How long they are in time.
    pub steps: usize,
}

/// The selected cells of some chunks.
#[derive(Default)]
struct Group {
    tiles: BTreeMap<TileKey, Mask>,
    selected: usize,
    /// With those that are not selected.
    cells: usize,
}

impl Group {
    fn add(&mut self, key: TileKey, mask: Mask) {
        let tile = self.tiles.entry(key).or_default();
        (*tile, self.selected) = (*tile | mask, self.selected + mask.len());
    }

    /// In several parts, if it is one chunk with too many.
    fn selections(self, most_selected: usize) -> impl Iterator<Item = Selection> {
        let (all, size) =
            (Selection::of_tiles(self.tiles), self.selected.div_ceil(self.selected.div_ceil(most_selected)));
        (0..self.selected).step_by(size).map(move |first| all.part(first..first + size))
    }
}

impl Chunking {
    pub(crate) fn is_one_chunk(&self) -> bool {
        self.columns.len() <= 2 && self.rows.len() <= 2
    }

    /// How many cells the largest has.
    pub(crate) fn most_cells(&self) -> usize {
        let longest = |borders: &[u32]| borders.windows(2).map(|ends| (ends[1] - ends[0]) as usize).max().unwrap_or(0);
        longest(&self.columns) * longest(&self.rows)
    }

    /// The row and the column of each chunk that some cells touch.
    fn touched_by(&self, cells: Rect) -> impl Iterator<Item = (usize, usize)> + use<> {
        let columns = spans_within(&self.columns, cells.x0, cells.x1);
        spans_within(&self.rows, cells.y0, cells.y1)
            .flat_map(move |row| columns.clone().map(move |column| (row, column)))
    }

    fn cells_of(&self, (row, column): (usize, usize)) -> Rect {
        Rect { x0: self.columns[column], y0: self.rows[row], x1: self.columns[column + 1], y1: self.rows[row + 1] }
    }

    fn by_chunk(&self, selection: &Selection) -> impl Iterator<Item = Group> + use<> {
        let mut chunks = BTreeMap::<(usize, usize), Group>::new();
        for &(key, mask) in selection.tiles() {
            interrupt::check();
            for chunk in self.touched_by(key.rect()) {
                let (cells, mask) = (self.cells_of(chunk).area() as usize, mask & key.mask(self.cells_of(chunk)));
                if !mask.is_empty() {
                    chunks.entry(chunk).or_insert_with(|| Group { cells, ..Group::default() }).add(key, mask);
                }
            }
        }
        chunks.into_values()
    }

    /// How many cells the chunks have that a selection touches.
    pub(crate) fn cells_touched(&self, selection: &Selection) -> usize {
        self.by_chunk(selection).map(|chunk| chunk.cells).sum()
    }

    /// Cuts a selection along the borders of chunks. The chunks of a part have at most `most_cells`, unless it is one.
    pub(crate) fn cut(&self, selection: &Selection, most_cells: usize, most_selected: usize) -> Vec<Selection> {
        let mut groups: Vec<Group> = Vec::new();
        for chunk in self.by_chunk(selection) {
            match groups.last_mut() {
                Some(last)
                    if last.cells + chunk.cells <= most_cells && last.selected + chunk.selected <= most_selected =>
                {
                    last.cells += chunk.cells;
                    chunk.tiles.into_iter().for_each(|(key, mask)| last.add(key, mask));
                }
                _ => groups.push(chunk),
            }
        }
        groups.into_iter().flat_map(|group| group.selections(most_selected)).collect()
    }

    /// Cuts a window into bands of rows, and leaves out those that none of some rectangles touches. The touched chunks
    /// of a band have at most about so many cells. A row of chunks is cut only if it has more.
    pub(crate) fn bands(&self, window: Rect, rects: &[Rect], most_cells: usize) -> Vec<Rect> {
        let across = self.columns.len() - 1;
        let mut is_touched = vec![false; across * (self.rows.len() - 1)];
        for &rect in rects {
            interrupt::check();
            self.touched_by(rect).for_each(|(row, column)| is_touched[row * across + column] = true);
        }
        let (mut bands, mut room) = (Vec::<Rect>::new(), 0);
        for (row, is_touched) in is_touched.chunks(across).enumerate() {
            let touched = (0..across).filter(|&column| is_touched[column]);
            let parts: Vec<Rect> =
                touched.filter_map(|column| self.cells_of((row, column)).intersect(window)).collect();
            let Some(&Rect { y0, y1, .. }) = parts.first() else { continue };
            let cells: usize = parts.iter().map(|part| part.area() as usize).sum();
            match bands.last_mut() {
                Some(last) if cells <= room => (last.y1, room) = (y1, room - cells),
                _ => {
                    let height = (y1 - y0).div_ceil(cells.div_ceil(most_cells) as u32);
                    let tops = (y0..y1).step_by(height as usize);
                    bands.extend(tops.map(|top| Rect { y0: top, y1: y1.min(top + height), ..window }));
                    room = most_cells.saturating_sub(cells);
                }
            }
        }
        bands
    }
}
