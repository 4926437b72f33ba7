//! `mrcube_calc`: a formula without time, over cubes. The operators take each tile as one strip of 16 rows.

use std::str::FromStr;

use mrcube_base::error::excerpt;
use mrcube_base::{Error, Result, limits};
use mrcube_engine::derive::{Field, cube_of_values, losing};
use mrcube_space::tiling::TileKey;
use mrcube_storage::format::{Cube, Writer};

use super::formula::{Formula, Operation};
use super::functions::{self, Kernel};
use super::row::{LANES, NULL};
use super::run::operators::{Fed, Map, Numbers};
use super::run::program::Program;
use super::run::schedule::Schedule;
use super::run::strip::Strip;
use super::syntax::{self, Identifier, Name, Operator, Token};

const ROWS_IN_TILE: usize = 256 / LANES;

/// An expression over the cubes `a`, `b`, `c`...
///
/// ```
/// # use mrcube_storage::{build::from_rows, format::Cube};
/// # use mrcube_engine::derive::to_values;
/// # use mrcube_query::Expression;
/// # use mrcube_space::grid::Grid;
/// let bytes = from_rows(&Grid::unit(3, 1)?, |x, _| f64::from(x) * 10.0)?.finish()?;
/// let degree_days: Expression = "greatest(18 - a, 0)".parse()?;
/// let result = degree_days.apply(&mut [Cube::from_bytes(&bytes)?])?.finish()?;
/// assert_eq!(to_values(&mut Cube::from_bytes(&result)?)?, [18.0, 8.0, 0.0]);
/// # Ok::<(), mrcube_base::Error>(())
/// ```
pub struct Expression {
    formula: Formula,
    /// For each input, the number of its cube, and where the text names it.
    cubes: Vec<(usize, usize)>,
}

fn cube_named(text: &str, Name { identifier, offset, .. }: &Name) -> Result<(usize, usize)> {
    let position = syntax::position(text, *offset);
    match *identifier.folded().as_bytes() {
        [letter @ b'a'..=b'z'] => Ok(((letter - b'a').into(), position)),
        _ => Err(Error::InvalidArgument(format!(
            "unknown name \"{}\" at character {position}: the cubes are a, b, c and so on",
            excerpt(&identifier.text)
        ))),
    }
}

/// Only names of cubes and functions of single values may be used.
fn check(text: &str, token: &Token) -> Result<()> {
    let &Token::Call { ref name, offset, arguments, .. } = token else {
        return if let Token::Name(name) = token { cube_named(text, name).map(drop) } else { Ok(()) };
    };
    let is_timeless = |kernel| matches!(kernel, Kernel::Constant(_) | Kernel::Map(_) | Kernel::Chain(_));
    if functions::named(&name.to_ascii_lowercase())
        .any(|function| function.takes(arguments) && is_timeless(function.kernel))
    {
        return Ok(());
    }
    let (name, position) = (excerpt(name), syntax::position(text, offset));
    Err(Error::InvalidArgument(format!("unknown function \"{name}\" of {arguments} arguments at character {position}")))
}

impl FromStr for Expression {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::new(text, syntax::expression(text, &|token| check(text, token))?)
    }
}

impl Expression {
    fn new(text: &str, code: Vec<Token>) -> Result<Self> {
        let formula = Formula::of_expression(text, code)?;
        Ok(Self { cubes: formula.inputs().iter().map(|name| cube_named(text, name)).collect::<Result<_>>()?, formula })
    }

    /// Two operands with one of `+ - * /` between them. `None` stands for the next cube.
    pub fn arithmetic(sign: char, operands: [Option<f64>; 2]) -> Result<Self> {
        let mut names = ["a", "b"].into_iter().map(|letter| Identifier { text: letter.into(), is_quoted: false });
        let cube =
            |identifier| Token::Name(Name { schema: None, identifier, column: None, picks: Vec::new(), offset: 0 });
        let operands =
            operands.into_iter().filter_map(|number| number.map(Token::Number).or_else(|| names.next().map(cube)));
        let operator = match sign {
            '+' => Operator::Add,
            '-' => Operator::Subtract,
            '*' => Operator::Multiply,
            _ => Operator::Divide,
        };
        Self::new("", operands.chain([Token::Operator(operator)]).collect())
    }

    /// The first tasks are fed with the inputs, in order.
    fn program(&self) -> Result<Program> {
        let (terms, mut program) = (&self.formula.terms, Program::default());
        self.cubes.iter().try_for_each(|_| program.push(Fed, Vec::new(), ROWS_IN_TILE).map(drop))?;
        let constant =
            |term: usize| if let Operation::Constant(number) = terms[term].operation { Some(number) } else { None };
        let mut tasks: Vec<Option<usize>> = Vec::new();
        for term in terms {
            tasks.push(match &term.operation {
                &Operation::Input(input) => Some(input),
                Operation::Map(call) => {
                    let map =
                        Map { kernel: call.kernel, constants: term.operands.iter().copied().map(constant).collect() };
                    Some(program.push(
                        map,
                        term.operands.iter().filter_map(|&operand| tasks[operand]).collect(),
                        ROWS_IN_TILE,
                    )?)
                }
                _ => None,
            });
        }
        let (_, result) = self.formula.results[0];
        let numbers = Numbers(vec![constant(result).unwrap_or(NULL); ROWS_IN_TILE].into());
        program.results = vec![tasks[result].map_or_else(|| program.push(numbers, Vec::new(), ROWS_IN_TILE), Ok)?];
        Ok(program)
    }

    /// The result lies on the first cube's grid.
    pub fn apply(&self, cubes: &mut [Cube]) -> Result<Writer> {
        let first = cubes.first().ok_or_else(|| Error::InvalidArgument("an expression needs at least one cube".into()));
        let (grid, given) = (first?.grid().clone(), cubes.len());
        cubes.iter().try_for_each(|cube| grid.expect_same_cells(cube.grid()))?;
        if let Some(&(cube, position)) = self.cubes.iter().find(|&&(cube, _)| cube >= given) {
            let (name, verb) = (char::from(b'a' + cube as u8), if given == 1 { "cube is" } else { "cubes are" });
            return Err(Error::InvalidArgument(format!(
                "unknown name \"{name}\" at character {position}: {given} {verb} given"
            )));
        }
        let named =
            cubes.iter_mut().enumerate().filter(|(number, _)| self.cubes.iter().any(|(cube, _)| cube == number));
        let mut fields = named.map(|(number, cube)| Ok((number, Field::new(cube)?))).collect::<Result<Vec<_>>>()?;

        let program = self.program()?;
        let mut schedule = Schedule::new(&program);
        (0..self.cubes.len()).for_each(|input| schedule.feed(input, ROWS_IN_TILE));
        let actions = schedule.advance(&program);
        let evaluate = |tiles: &[[f64; 256]], out: &mut [f64; 256]| {
            let mut strip = Strip::new(&program);
            for (input, &(cube, _)) in self.cubes.iter().enumerate() {
                strip.intake(&program, input, ROWS_IN_TILE).extend_from_slice(tiles[cube].as_chunks().0);
            }
            strip.perform(&program, &actions);
            out.copy_from_slice(strip.queues[program.results[0]].get(0..ROWS_IN_TILE).as_flattened());
        };

        let (mut tiles, mut of_empty_cells, mut keys) = (vec![[NULL; 256]; given], [NULL; 256], Vec::new());
        evaluate(&tiles, &mut of_empty_cells);
        if of_empty_cells[0].is_finite() {
            limits::DENSE_CELLS.check(grid.extent(0).area())?;
            keys.extend(TileKey::covering(grid.extent(0)).map(|(key, _)| key));
        } else {
            fields.iter_mut().try_for_each(|(_, field)| field.keys().map(|present| keys.extend(present)))?;
        }
        let result = cube_of_values(&grid, keys, |key, values| {
            fields.iter_mut().try_for_each(|(number, field)| field.values(key, &mut tiles[*number]).map(drop))?;
            evaluate(&tiles, values);
            Ok(())
        })?;
        losing(result, &grid, fields.iter().flat_map(|(_, field)| field.lost().rects().collect::<Vec<_>>()))
    }
}
