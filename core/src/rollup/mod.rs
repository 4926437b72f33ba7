//! Adds cubes together. The result does not depend on their order or grouping, to the bit.

mod pyramid;

use self::pyramid::Pyramid;
use crate::build::Tiles;
use crate::codec::{Cursor, put_record, put_varint};
use crate::format::{Cube, Writer};
use crate::grid::{Grid, Layer};
use crate::{Result, build};

/// The state of the aggregate `rollup`.
#[derive(Clone, Debug)]
pub struct Rollup {
    /// Holds every input so far.
    grid: Grid,
    /// The readings of the inputs that are intact, or recover in full. Their leaves say everything.
    leaves: Tiles,
    /// The other inputs, added up for each distinct grid.
    damaged: Vec<Pyramid>,
}

impl Rollup {
    pub fn new(first: &mut Cube) -> Result<Self> {
        let mut rollup = Self { grid: first.grid().clone(), leaves: Tiles::default(), damaged: Vec::new() };
        rollup.add(first)?;
        Ok(rollup)
    }

    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    fn make_room(&mut self, grid: &Grid) -> Result<()> {
        if self.grid != *grid {
            self.grid = self.grid.union(grid)?;
        }
        Ok(())
    }

    pub fn add(&mut self, cube: &mut Cube) -> Result<()> {
        self.make_room(cube.grid())?;
        if cube.is_intact() {
            return self.leaves.overlay_stored(cube, Layer::LEAVES);
        }
        let recovered = Pyramid::recover(cube, &cube.grid().clone())?;
        match recovered.intact_leaves() {
            Some(leaves) => self.leaves.overlay(leaves),
            None => self.add_damaged(&recovered),
        }
        Ok(())
    }

    fn add_damaged(&mut self, pyramid: &Pyramid) {
        match self.damaged.iter_mut().find(|own| own.grid() == pyramid.grid()) {
            Some(own) => own.overlay(pyramid),
            None => self.damaged.push(pyramid.clone()),
        }
    }

    pub fn merge(&mut self, other: &Self) -> Result<()> {
        self.make_room(&other.grid)?;
        self.leaves.overlay(&other.leaves);
        other.damaged.iter().for_each(|pyramid| self.add_damaged(pyramid));
        Ok(())
    }

    pub fn finish(&self) -> Result<Writer> {
        let intact = self.leaves.to_cube(&self.grid)?;
        if self.damaged.is_empty() {
            return Ok(intact);
        }
        let on_full_grid = |cube: Writer| Pyramid::recover(&mut Cube::from_bytes(&cube.finish()?)?, &self.grid);
        let mut total = on_full_grid(intact)?;
        for pyramid in &self.damaged {
            if *pyramid.grid() == self.grid {
                total.overlay(pyramid);
            } else {
                total.overlay(&on_full_grid(pyramid.to_cube()?)?);
            }
        }
        total.to_cube()
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        put_record(&mut out, &self.grid);
        self.leaves.write(&mut out);
        for pyramid in &self.damaged {
            let cube = pyramid.to_cube()?.finish()?;
            put_varint(&mut out, cube.len() as u64);
            out.extend(cube);
        }
        Ok(out)
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let mut cursor = Cursor::new("aggregate state", bytes);
        let grid = Grid::read(&mut cursor)?;
        let mut rollup = Self { leaves: Tiles::read(&mut cursor, grid.extent(0))?, grid, damaged: Vec::new() };
        while !cursor.rest().is_empty() {
            let len = cursor.bounded(u32::MAX)? as usize;
            let cube = cursor.take(len)?;
            build::validate(cube)?;
            rollup.add(&mut Cube::from_bytes(cube)?)?;
        }
        Ok(rollup)
    }
}
