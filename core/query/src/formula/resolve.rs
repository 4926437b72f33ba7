//! Goes through the statements of a formula, and makes terms of their tokens. A call of an index, or of a function
//! that the formula defines, is written out.

use std::rc::Rc;
use std::str::FromStr;

use mrcube_base::error::excerpt;
use mrcube_base::{Error, Result, interrupt, limits};

use super::arguments::{call, is_period};
use super::builder::{Builder, Item};
use super::scope::{Definition, Scope};
use super::terms::{Formula, Operation};
use crate::functions;
use crate::indices::Index;
use crate::syntax::{self, Code, Identifier, Parameter, Role, Statement, Token};

/// The name of a result that is given none.
const UNNAMED: &str = "value";

impl FromStr for Formula {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut builder = Builder::new(text);
        let statements = syntax::formula(text)?;
        if let Some(statement) = statements.iter().rev().skip(1).find(|statement| statement.looks_like_definition()) {
            let cause =
                "a name is defined with :=, and = compares; to keep this comparison as a result, name it with AS";
            return Err(builder.formula.misuse(statement.offset, cause));
        }
        for statement in statements {
            add_statement(&mut builder, statement)?;
        }
        let formula = builder.finish()?;
        if formula.results.is_empty() {
            return Err(formula.misuse(0, "the formula only defines names; end it with a result"));
        }
        if formula.inputs.is_empty() {
            return Err(formula.misuse(0, "the formula names no input"));
        }
        Ok(formula)
    }
}

impl Formula {
    /// That of an expression of `mrcube_calc`, which `text` has given the `code` for.
    pub(crate) fn of_expression(text: &str, code: Code) -> Result<Self> {
        let mut builder = Builder::new(text);
        builder.keeps_powers = true;
        add_statement(&mut builder, Statement { role: Role::Result(None), code, offset: 0 })?;
        builder.finish()
    }
}

fn add_statement(builder: &mut Builder, Statement { role, code, offset }: Statement) -> Result<()> {
    let name = match role {
        Role::Function(name, parameters) => {
            let definition = Definition { parameters, code, scope: builder.scope.clone(), index: None };
            builder.scope = builder.scope.with_function(name.folded(), definition);
            return Ok(());
        }
        Role::Definition(name) => {
            let item = item_of(builder, code, offset)?;
            builder.scope = builder.scope.with_value(name.folded(), item);
            builder.formula.defined.push(name.text);
            return Ok(());
        }
        Role::Result(name) => name.map(|name| name.text),
    };
    let item = item_of(builder, code, offset)?;
    let index = if let Item::Term(term) = item { builder.formula.index_at(term) } else { None };
    let name = name.unwrap_or_else(|| index.map_or(UNNAMED, |index| index.name).into());
    let results = match item {
        Item::Bins(bins) => bins.into_iter().enumerate().map(|(bin, term)| (format!("{name}_{bin}"), term)).collect(),
        item => vec![(name, builder.term_of(item)?)],
    };
    let formula = &mut builder.formula;
    for (name, term) in results {
        if formula.result_names().any(|other| other == name) {
            let cause = format!("two results are called {}; give each its own name with AS", excerpt(&name));
            return Err(formula.misuse(offset, cause));
        }
        formula.results.push((name, term));
        limits::FORMULA_RESULTS.check(formula.results.len() as u64)?;
    }
    Ok(())
}

/// What an expression that starts at `offset` stands for.
fn item_of(builder: &mut Builder, code: Code, mut offset: usize) -> Result<Item> {
    // Each item on the stack has the name of the parameter that it is for, if the call gives that.
    let (mut stack, mut outer_scopes) = (Vec::<(Item, Option<Identifier>)>::new(), Vec::new());
    let pop = |stack: &mut Vec<(Item, _)>| stack.pop().expect("the grammar puts an operand first").0;
    for token in code {
        interrupt::check();
        builder.tokens += 1;
        limits::EXPANSION.check(builder.tokens)?;
        let item = match token {
            Token::Number(number) => Item::Term(builder.constant(number, offset)?),
            Token::Measure { number, unit, is_quoted, offset } => {
                Item::Term(builder.measure(number, &unit, is_quoted, offset)?)
            }
            Token::Operator(operator) => {
                let operands = stack.drain(stack.len() - operator.operands()..).map(|(item, _)| item).collect();
                let operands = builder.terms_of(operands)?;
                Item::Term(builder.operator(operator, operands)?)
            }
            Token::Name(name) => {
                offset = name.offset;
                Item::Word(name)
            }
            Token::Text { text, offset } => Item::Text { text, offset },
            Token::Across { key, offset } => Item::Across { key, offset },
            Token::Previous => Item::Term(builder.push(Operation::Previous, Vec::new(), offset)?),
            Token::Call { name, offset, arguments, has_filter } => {
                let filter = has_filter.then(|| pop(&mut stack));
                let arguments = stack.split_off(stack.len() - arguments);
                call_of(builder, &name.to_ascii_lowercase(), offset, arguments, filter)?
            }
            Token::Named(name) => {
                let item = pop(&mut stack);
                stack.push((item, Some(name)));
                continue;
            }
            Token::Open => {
                outer_scopes.push(builder.scope.clone());
                continue;
            }
            Token::Define(name) => {
                builder.scope = builder.scope.with_value(name.folded(), builder.looked_up(pop(&mut stack))?);
                continue;
            }
            Token::Close => {
                let item = builder.looked_up(pop(&mut stack))?;
                builder.scope = outer_scopes.pop().unwrap_or_default();
                item
            }
        };
        stack.push((item, None));
    }
    builder.looked_up(pop(&mut stack))
}

/// The formula's own functions come first, then those of the table, and then the indices.
fn call_of(
    builder: &mut Builder,
    name: &str,
    offset: usize,
    arguments: Vec<(Item, Option<Identifier>)>,
    filter: Option<Item>,
) -> Result<Item> {
    let definition = match builder.scope.function(name) {
        None if functions::named(name).next().is_none() => index_named(builder, name)?,
        own => own,
    };
    let Some(definition) = definition else {
        if arguments.iter().any(|(_, parameter)| parameter.is_some()) && functions::named(name).next().is_some() {
            let cause = format!("{name} takes its arguments in order; only indices and your own functions take names");
            return Err(builder.formula.misuse(offset, cause));
        }
        return call(builder, name, offset, arguments.into_iter().map(|(item, _)| item).collect(), filter);
    };
    if filter.is_some() {
        let cause = format!("{name} takes no FILTER; give it a period such as 'jun to aug', or a CASE as its input");
        return Err(builder.formula.misuse(offset, cause));
    }
    let given = by_parameter(builder, name, &definition, offset, arguments)?;
    // An index has no place in the text, so what is wrong in it is shown at its call.
    let placed = |code: &Code| match definition.index {
        Some(_) => code.iter().cloned().map(|token| token.at(offset)).collect(),
        None => code.clone(),
    };
    builder.depth += 1;
    limits::CALL_NESTING.check(builder.depth)?;
    let caller = std::mem::replace(&mut builder.scope, definition.scope.clone());
    let mut threshold = None;
    for (Parameter { name, default }, given) in definition.parameters.iter().zip(given) {
        let item = given.map_or_else(|| item_of(builder, default.iter().flat_map(placed).collect(), offset), Ok)?;
        if let (&Item::Term(term), "thresh") = (&item, &*name.folded()) {
            threshold = match &builder.formula.terms[term].operation {
                &Operation::Constant(number) => Some((number, String::new())),
                Operation::Measure(number, unit) => Some((*number, unit.to_string())),
                _ => None,
            };
        }
        builder.scope = builder.scope.with_value(name.folded(), item);
    }
    let item = item_of(builder, placed(&definition.code), offset)?;
    (builder.scope, builder.depth) = (caller, builder.depth - 1);
    if let (&Item::Term(term), Some(index)) = (&item, definition.index.filter(Index::is_listed)) {
        builder.formula.indices.insert(term, index);
        builder.formula.thresholds.extend(threshold.map(|threshold| (term, threshold)));
    }
    Ok(item)
}

fn index_named(builder: &mut Builder, name: &str) -> Result<Option<Rc<Definition<Item>>>> {
    if let Some(known) = builder.library.get(name) {
        return Ok(Some(known.clone()));
    }
    let Some(index) = Index::named(name) else { return Ok(None) };
    let Some(Statement { role: Role::Function(_, parameters), code, .. }) = syntax::formula(index.definition)?.pop()
    else {
        unreachable!("the entry of {name} defines a function")
    };
    let definition = Rc::new(Definition { parameters, code, scope: Scope::default(), index: Some(index) });
    builder.library.insert(name.into(), definition.clone());
    Ok(Some(definition))
}

/// The argument for each parameter, or `None` for one that takes its default.
fn by_parameter(
    builder: &Builder,
    function: &str,
    Definition { parameters, index, .. }: &Definition<Item>,
    offset: usize,
    arguments: Vec<(Item, Option<Identifier>)>,
) -> Result<Vec<Option<Item>>> {
    let names: Vec<String> = parameters.iter().map(|parameter| parameter.name.folded()).collect();
    let usage = index.map_or_else(|| format!("{function}({})", names.join(", ")), |index| index.usage());
    let misuse = |cause: String| builder.formula.misuse(offset, format!("{function} {cause}; it is {usage}"));
    let mut given = vec![None; parameters.len()];
    for (number, (item, name)) in arguments.into_iter().enumerate() {
        let place = match name.map(|name| name.folded()) {
            Some(name) => {
                names.iter().position(|own| *own == name).ok_or_else(|| misuse(format!("has no {}", excerpt(&name))))?
            }
            None if number < names.len() => number,
            None => return Err(misuse("has too many arguments".into())),
        };
        let item = match item {
            Item::Word(word) if matches!(&*names[place], "period" | "cycle") && is_period(&word.to_string()) => {
                Item::Input(word)
            }
            item => builder.looked_up(item)?,
        };
        let has_default =
            |name: &String| parameters.iter().any(|own| own.default.is_some() && own.name.folded() == *name);
        if let Some(name) = builder.equated_in(&item).filter(has_default) {
            return Err(misuse(format!("takes a named argument as in {name} => 5, and = compares")));
        }
        if given[place].replace(item).is_some() {
            return Err(misuse(format!("is given its {} twice", names[place])));
        }
    }
    match parameters.iter().zip(&given).find(|(parameter, given)| parameter.default.is_none() && given.is_none()) {
        Some((parameter, _)) => Err(misuse(format!("lacks an argument for {}", parameter.name))),
        None => Ok(given),
    }
}
