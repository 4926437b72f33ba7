//! Runs a planner on some queries, around whatever is lost.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;

use super::prefix::PrefixPlanner;
use super::{Draft, Part, Plan, QueryPlan, Term, greedy, maxflow, mincut, psquery};
use crate::error::choose;
use crate::exact::Exact;
use crate::grid::{Grid, Rect, Scheme, Value};
use crate::loss::equations::{Combination, Equations, Row, add_times, common_scale, too_large};
use crate::loss::{Loss, Pools};
use crate::region::{Coverage, Partial};
use crate::runs::CellSet;
use crate::{Error, Result, interrupt, limits};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Planner {
    Mincut,
    Maxflow,
    Greedy,
    Prefix,
    Psquery,
}

impl Planner {
    pub fn name(self) -> &'static str {
        match self {
            Self::Mincut => "mincut",
            Self::Maxflow => "maxflow",
            Self::Greedy => "greedy",
            Self::Prefix => "prefix",
            Self::Psquery => "psquery",
        }
    }

    /// The planners that fit a scheme, the default first.
    pub fn all(scheme: Scheme) -> &'static [Self] {
        match scheme {
            Scheme::Sum => &[Self::Mincut, Self::Maxflow, Self::Greedy],
            Scheme::Prefix => &[Self::Prefix, Self::Psquery, Self::Mincut, Self::Maxflow, Self::Greedy],
        }
    }

    pub fn default_for(scheme: Scheme) -> Self {
        Self::all(scheme)[0]
    }

    pub fn named(name: &str, scheme: Scheme) -> Result<Self> {
        let what = if scheme == Scheme::Sum { "sum-grid planner" } else { "prefix-grid planner" };
        choose(what, name, &Self::all(scheme).iter().map(|&planner| (planner.name(), planner)).collect::<Vec<_>>())
    }
}

/// The plan to show a user, in which a query without an exact plan is an error.
pub fn explain(grid: &Grid, queries: &[Coverage], loss: &Loss, planner: Planner) -> Result<Plan> {
    let mut planning = Planning::new(grid, loss);
    let plan = planning.plan(queries, planner)?;
    if plan.queries.iter().all(|query| query.exact) {
        return Ok(plan);
    }
    for (index, query) in queries.iter().enumerate() {
        if !planning.is_determined(query)? {
            return Err(Error::NoExactPlan(index + 1));
        }
    }
    Err(Error::CannotRoute(planner.name()))
}

/// The parts of some queries.
#[derive(Default)]
struct Parts<'a> {
    parts: Vec<Part>,
    cells: Vec<Cow<'a, CellSet>>,
    /// For each query, which parts are its own.
    ranges: Vec<Range<usize>>,
    edges: Vec<Vec<Partial>>,
}

impl<'a> Parts<'a> {
    fn new(queries: &'a [Coverage], loss: Option<&Loss>) -> Self {
        let mut all = Self::default();
        for (query, coverage) in queries.iter().enumerate() {
            let (lost, edge): (Vec<Partial>, _) =
                coverage.partial.iter().partition(|cell| loss.is_some_and(|loss| loss.sums[0].get(cell.x, cell.y)));
            let mut by_weight: BTreeMap<u64, Vec<Rect>> = BTreeMap::new();
            lost.iter()
                .for_each(|cell| by_weight.entry(cell.weight.to_bits()).or_default().push(Rect::cell(cell.x, cell.y)));

            let first = all.parts.len();
            all.parts.push(Part { query, weight: 1.0 });
            all.cells.push(Cow::Borrowed(&coverage.inside));
            for (weight, rects) in by_weight {
                all.parts.push(Part { query, weight: f64::from_bits(weight) });
                all.cells.push(Cow::Owned(CellSet::from_rects(coverage.inside.extent(), rects)));
            }
            all.ranges.push(first..all.parts.len());
            all.edges.push(edge);
        }
        all
    }

    /// The numbered parts of the queries that are `chosen`.
    fn of(&self, chosen: &[bool]) -> Vec<(usize, &CellSet)> {
        (0..self.parts.len())
            .filter(|&part| chosen[self.parts[part].query])
            .map(|part| (part, &*self.cells[part]))
            .collect()
    }
}

/// One query's terms for each of its parts, and their common divisor.
type Solution = (Vec<Vec<Term>>, i64);

/// Keeps what has been worked out about a loss between plans.
pub struct Planning<'a> {
    grid: &'a Grid,
    /// `None` if nothing is lost, like `pools`.
    loss: Option<&'a Loss>,
    pub(crate) pools: Option<Pools<'a>>,
    /// `None` unless something is lost on a prefix grid.
    pub(crate) equations: Option<Equations<'a>>,
    prefix: PrefixPlanner,
}

impl<'a> Planning<'a> {
    pub fn new(grid: &'a Grid, loss: &'a Loss) -> Self {
        let loss = Some(loss).filter(|loss| !loss.is_empty());
        Self {
            grid,
            loss,
            pools: loss.map(|loss| Pools::new(grid, &loss.sums)),
            equations: loss.filter(|_| grid.scheme() == Scheme::Prefix).map(|loss| Equations::new(grid, loss)),
            prefix: PrefixPlanner::default(),
        }
    }

    fn has_cell_plan(&mut self, query: &Coverage) -> bool {
        self.pools.as_mut().is_none_or(|pools| pools.split_by(query.weighted_rects()).is_empty())
    }

    /// Whether the surviving values determine the sum over `query`.
    pub fn is_determined(&mut self, query: &Coverage) -> Result<bool> {
        if self.has_cell_plan(query) {
            return Ok(true);
        }
        let parts = Parts::new(std::slice::from_ref(query), self.loss);
        Ok(self.equations.is_some() && self.solve_with_prefixes(&parts, 0)?.is_some())
    }

    /// Plans the queries together. One that the planner finds no exact plan for gets no reads.
    pub fn plan(&mut self, queries: &[Coverage], planner: Planner) -> Result<Plan> {
        let (grid, loss) = (self.grid, self.loss);
        let (parts, lost) = (Parts::new(queries, loss), loss.map(|loss| &loss.sums[..]));
        let mut exact: Vec<bool> = queries.iter().map(|query| self.has_cell_plan(query)).collect();
        let mut divisors = vec![1; queries.len()];
        let draft = match planner {
            Planner::Mincut => mincut::plan(grid, &parts.of(&exact), lost),
            Planner::Maxflow => maxflow::plan(grid, &parts.of(&exact), self.pools.as_ref())?.unwrap_or_else(|| {
                exact.fill(false);
                Draft::default()
            }),
            Planner::Greedy => separately(&parts, &mut exact, |cells| Ok(greedy::plan(grid, cells, lost)))?,
            Planner::Psquery => separately(&parts, &mut exact, |cells| psquery::plan(grid, cells, loss))?,
            Planner::Prefix => self.with_prefixes(&parts, &mut exact, &mut divisors)?,
        };
        let queries = parts.edges.into_iter().zip(exact).zip(divisors);
        let queries = queries.map(|((edge, exact), divisor)| QueryPlan {
            exact,
            divisor,
            edge: if exact { edge } else { Vec::new() },
        });
        Ok(Plan { draft, parts: parts.parts, queries: queries.collect() })
    }

    /// Plans each query with prefix entries. The queries that cell sums alone can answer, which
    /// `exact` marks at first, get the combined minimum cut instead if that reads less.
    fn with_prefixes(&mut self, parts: &Parts, exact: &mut [bool], divisors: &mut [i64]) -> Result<Draft> {
        let by_cells = exact.to_vec();
        let (mut needed, mut optional) = (Draft::default(), Some(Draft::default()));
        for (query, range) in parts.ranges.iter().enumerate() {
            let solution = match self.solve_with_prefixes(parts, query) {
                Err(_) | Ok(None) if by_cells[query] => {
                    optional = None;
                    continue;
                }
                solution => solution?,
            };
            let Some((terms, divisor)) = solution else { continue };
            (exact[query], divisors[query]) = (true, divisor);
            if let Some(draft) = if by_cells[query] { optional.as_mut() } else { Some(&mut needed) } {
                range.clone().zip(terms).for_each(|(part, terms)| draft.add(part, terms));
            }
        }
        // For one part of an intact cube, the prefix planner has already tried every cut.
        let cut = (parts.parts.len() > 1 || self.loss.is_some())
            .then(|| mincut::plan(self.grid, &parts.of(&by_cells), self.loss.map(|loss| &loss.sums[..])));
        match (optional, cut) {
            (Some(optional), cut) if cut.as_ref().is_none_or(|cut| optional.cost() < cut.cost()) => {
                needed.append(optional)
            }
            (_, cut) => {
                divisors.iter_mut().zip(by_cells).filter(|pair| pair.1).for_each(|(divisor, _)| *divisor = 1);
                needed.append(cut.unwrap_or_default());
            }
        }
        Ok(needed)
    }

    /// Plans as if nothing were lost, and then rewrites the lost values out of the plan.
    fn solve_with_prefixes(&mut self, parts: &Parts, query: usize) -> Result<Option<Solution>> {
        let range = parts.ranges[query].clone();
        let plans = range.clone().map(|part| self.prefix.plan(self.grid, &parts.cells[part]));
        let Some((equations, loss)) = self.equations.as_mut().zip(self.loss) else {
            return Ok(Some((plans.collect(), 1)));
        };
        let rewritten = plans.map(|terms| rewrite(terms, loss, equations)).collect::<Result<Vec<_>>>()?;
        let divisor = common_scale(rewritten.iter().map(|(_, row)| row))?;

        let (mut unknown, mut solution) = (BTreeMap::<Value, Exact>::new(), Vec::new());
        for (part, (untouched, row)) in range.zip(rewritten) {
            let factor = divisor / row.scale;
            let weight = &Exact::from(parts.parts[part].weight) * &factor.into();
            row.lost
                .iter()
                .for_each(|(&value, &times)| *unknown.entry(value).or_default() += &(&weight * &times.into()));
            let terms = untouched.into_iter().map(|term| (term, divisor));
            let terms =
                terms.chain(row.surviving.into_iter().map(|(value, times)| (Term::value(value, times), factor)));
            let scaled = terms.map(|(term, factor)| Some(Term { times: term.times.checked_mul(factor)?, ..term }));
            solution.push(scaled.collect::<Option<_>>().ok_or_else(too_large)?);
        }
        Ok(unknown.values().all(Exact::is_zero).then_some((solution, divisor)))
    }
}

/// Splits a plan into its surviving terms and its reduced lost ones.
fn rewrite(terms: Vec<Term>, loss: &Loss, equations: &mut Equations) -> Result<(Vec<Term>, Row)> {
    let (mut surviving, mut lost) = (Vec::new(), Combination::new());
    for term in terms {
        for (cells, is_lost) in loss.layer(term.layer).within(term.cells) {
            if is_lost {
                limits::FAILED_CELLS.check(lost.len() as u64 + cells.area())?;
                add_times(&mut lost, &term.layer.values(cells).map(|value| (value, 1)).collect(), term.times)?;
            } else {
                surviving.push(Term { cells, ..term });
            }
        }
    }
    Ok((surviving, equations.reduce(lost)?))
}

/// Plans each part by itself, and marks in `exact` the queries whose parts all have a plan.
fn separately(
    parts: &Parts,
    exact: &mut [bool],
    plan: impl Fn(&CellSet) -> Result<Option<Vec<Term>>>,
) -> Result<Draft> {
    let mut draft = Draft::default();
    for (range, exact) in parts.ranges.iter().zip(exact) {
        interrupt::check();
        let plans = range.clone().map(|part| plan(&parts.cells[part])).collect::<Result<Option<Vec<_>>>>()?;
        *exact = plans.is_some();
        range.clone().zip(plans.into_iter().flatten()).for_each(|(part, terms)| draft.add(part, terms));
    }
    Ok(draft)
}
