//! Works an expression out for every cell, a tile at a time.

use std::str::FromStr;

use super::field::{Field, cube_of_values, losing};
use crate::engine::formula::operation::{Column, Operation};
use crate::engine::formula::parse;
use crate::space::tiling::TileKey;
use crate::storage::format::{Cube, Writer};
use crate::{Error, Result, interrupt, limits};

/// An expression over the cubes `a`, `b`, `c`..., in postfix order.
///
/// ```
/// # use mrcube_core::storage::build::from_rows;
/// # use mrcube_core::storage::format::Cube;
/// # use mrcube_core::space::grid::Grid;
/// # use mrcube_core::engine::derive::{Expression, to_values};
/// let bytes = from_rows(&Grid::unit(3, 1)?, |x, _| f64::from(x) * 10.0)?.finish()?;
/// let degree_days: Expression = "greatest(18 - a, 0)".parse()?;
/// let result = degree_days.apply(&mut [Cube::from_bytes(&bytes)?])?.finish()?;
/// assert_eq!(to_values(&mut Cube::from_bytes(&result)?)?, [18.0, 8.0, 0.0]);
/// # Ok::<(), mrcube_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Expression(Vec<Operation>);

impl FromStr for Expression {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse::parse(text).map(Self)
    }
}

impl Expression {
    /// Two operands with one of `+ - * /` between them. `None` stands for the next cube.
    pub fn arithmetic(operator: char, operands: [Option<f64>; 2]) -> Self {
        let mut cubes = 0..;
        let operand = |number: Option<f64>| match number {
            Some(number) => Operation::Constant(number),
            None => Operation::Input { cube: cubes.next().unwrap_or(0), position: 0 },
        };
        Self(operands.map(operand).into_iter().chain([Operation::Arithmetic(operator)]).collect())
    }

    /// The cubes that it names, in order.
    fn inputs(&self, given: usize) -> Result<Vec<usize>> {
        let mut inputs = Vec::new();
        for operation in &self.0 {
            let &Operation::Input { cube, position } = operation else { continue };
            if cube >= given {
                let (name, verb) = (char::from(b'a' + cube as u8), if given == 1 { "cube is" } else { "cubes are" });
                return Err(Error::InvalidArgument(format!(
                    "unknown name \"{name}\" at character {position}: {given} {verb} given"
                )));
            }
            inputs.push(cube);
        }
        inputs.sort_unstable();
        inputs.dedup();
        Ok(inputs)
    }

    fn evaluate(&self, inputs: &[Column], stack: &mut Vec<Column>) -> Column {
        for operation in &self.0 {
            operation.apply(inputs, stack);
        }
        interrupt::check();
        stack.pop().unwrap_or([f64::NAN; 256])
    }

    /// The result lies on the first cube's grid.
    pub fn apply(&self, cubes: &mut [Cube]) -> Result<Writer> {
        let grid = cubes
            .first()
            .ok_or_else(|| Error::InvalidArgument("an expression needs at least one cube".into()))?
            .grid()
            .clone();
        if let Some(other) =
            cubes.iter().map(Cube::grid).find(|other| other.extent(0) != grid.extent(0) || !grid.lines_up_with(other))
        {
            return Err(Error::UnlikeCells(grid.in_brief_with(other)));
        }
        let inputs = self.inputs(cubes.len())?;
        let (mut columns, mut stack) = (vec![[f64::NAN; 256]; inputs.last().map_or(0, |last| last + 1)], Vec::new());
        let named = cubes.iter_mut().enumerate().filter(|(index, _)| inputs.contains(index));
        let mut fields = named.map(|(index, cube)| Ok((index, Field::new(cube)?))).collect::<Result<Vec<_>>>()?;

        let mut keys = Vec::new();
        if self.evaluate(&columns, &mut stack)[0].is_finite() {
            // Even cells that are empty in every cube get a value.
            limits::DENSE_CELLS.check(grid.extent(0).area())?;
            keys.extend(TileKey::covering(grid.extent(0)).map(|(key, _)| key));
        } else {
            fields.iter_mut().try_for_each(|(_, field)| field.keys().map(|own| keys.extend(own)))?;
        }
        let result = cube_of_values(&grid, keys, |key, values| {
            fields.iter_mut().try_for_each(|(index, field)| field.values(key, &mut columns[*index]).map(drop))?;
            *values = self.evaluate(&columns, &mut stack);
            Ok(())
        })?;
        losing(result, &grid, fields.iter().flat_map(|(_, field)| field.lost().rects().collect::<Vec<_>>()))
    }
}
