//! Reads an expression, with the precedence that PostgreSQL gives its operators.

use std::cell::{Cell, RefCell};

use super::operation::{Operation, power, truth};
use crate::base::error::excerpt;
use crate::{Error, Result, interrupt, limits};

/// Operations in postfix order.
type Code = Vec<Operation>;

const KEYWORDS: [&str; 14] =
    ["and", "between", "case", "else", "end", "false", "in", "is", "not", "null", "or", "then", "true", "when"];

fn then(operands: impl IntoIterator<Item = Code>, operations: impl IntoIterator<Item = Operation>) -> Code {
    let mut operands = operands.into_iter();
    let mut code = operands.next().unwrap_or_default();
    code.extend(operands.flatten().chain(operations));
    code
}

fn not(code: Code, times: usize) -> Code {
    then([code], vec![Operation::Unary(|value| truth(value == 0.0)); times])
}

/// An empty cell empties `AND` and `OR`, unless an `IS NULL` beside it has dealt with it.
fn logic(left: Code, right: Code, settled_by: bool) -> Code {
    let is_three_valued = left.iter().chain(&right).any(|operation| matches!(operation, Operation::IsNull));
    then([left, right], [Operation::Logic { settled_by, is_three_valued }])
}

/// A `CASE` deals with empty cells too, so its tests are as SQL's.
fn three_valued(mut test: Code) -> Code {
    for operation in &mut test {
        if let Operation::Logic { is_three_valued, .. } = operation {
            *is_three_valued = true;
        }
    }
    test
}

/// Resolves names, and bounds the nesting. The grammar cannot fail with a message, so the first fault is kept here.
struct Names<'a> {
    text: &'a str,
    fault: RefCell<Option<Error>>,
    /// How many expressions are being read, one within the other.
    depth: Cell<u64>,
}

impl Names<'_> {
    /// Counted from 1, as in PostgreSQL's messages.
    fn position(&self, offset: usize) -> usize {
        self.text[..offset].chars().count() + 1
    }

    /// Starts on an expression, unless that would be too deep.
    fn enter(&self) -> std::result::Result<(), &'static str> {
        interrupt::check();
        if let Err(error) = limits::EXPRESSION_NESTING.check(self.depth.get()) {
            self.fault.borrow_mut().get_or_insert(error);
            return Err("less nesting");
        }
        self.depth.set(self.depth.get() + 1);
        Ok(())
    }

    fn leave(&self, code: Option<Code>) -> std::result::Result<Code, &'static str> {
        self.depth.set(self.depth.get() - 1);
        code.ok_or("an expression")
    }

    fn resolve(&self, name: &str, offset: usize, arguments: Option<Vec<Code>>) -> Code {
        let (lower, position) = (name.to_ascii_lowercase(), self.position(offset));
        let cause = match (arguments, lower.as_bytes()) {
            (None, &[letter @ b'a'..=b'z']) => {
                return vec![Operation::Input { cube: (letter - b'a').into(), position }];
            }
            (None, _) => {
                format!("unknown name \"{}\" at character {position}: the cubes are a, b, c and so on", excerpt(name))
            }
            (Some(arguments), _) => match Operation::call(&lower, arguments.len()) {
                Some(operations) => return then(arguments, operations),
                None => format!(
                    "unknown function \"{}\" of {} arguments at character {position}",
                    excerpt(name),
                    arguments.len()
                ),
            },
        };
        self.fault.borrow_mut().get_or_insert(Error::InvalidArgument(cause));
        Code::new()
    }
}

peg::parser! {
    grammar sql(names: &Names) for str {
        pub rule whole() -> Code = _ code:expression() { code }

        // Every token takes the blanks after it. Prefixes are loops, so only brackets and CASE nest.
        rule expression() -> Code = ({? names.enter() }) code:disjunction()? {? names.leave(code) }

        rule disjunction() -> Code = first:conjunction() rest:(word("or") next:conjunction() { next })* {
            rest.into_iter().fold(first, |left, right| logic(left, right, true))
        }

        rule conjunction() -> Code = first:negation() rest:(word("and") next:negation() { next })* {
            rest.into_iter().fold(first, |left, right| logic(left, right, false))
        }

        rule negation() -> Code = nots:(word("not") { 1 })* code:comparison() tests:null_test()* {
            let tested = tests.into_iter().fold(code, |code, negated| not(then([code], [Operation::IsNull]), negated));
            not(tested, nots.len())
        }

        rule null_test() -> usize = word("is") negated:negated() word("null") { negated }

        rule negated() -> usize = word("not") { 1 } / { 0 }

        rule comparison() -> Code = left:membership() right:(holds:comparator() _ right:membership() { (holds, right) })? {
            match right {
                Some((holds, right)) => then([left, right], [Operation::Compare(holds)]),
                None => left,
            }
        }

        rule comparator() -> [bool; 3]
            = ("<>" / "!=") { [true, false, true] }
            / "<=" { [true, true, false] }
            / ">=" { [false, true, true] }
            / "<" { [true, false, false] }
            / ">" { [false, false, true] }
            / "=" { [false, true, false] }

        rule membership() -> Code = value:sum() test:(negated:negated() test:member_test() { (negated, test) })? {
            match test {
                Some((negated, test)) => not(then([value, test], []), negated),
                None => value,
            }
        }

        rule member_test() -> Code
            = word("between") low:sum() word("and") high:sum() { then([low, high], [Operation::Between]) }
            / word("in") "(" _ others:(expression() ++ ("," _)) ")" _ {
                let test = Operation::In(others.len());
                then(others, [test])
            }

        // peg's `precedence!` would try a faulty operand again on each level, and so take exponential time.
        rule chain(operand: rule<Code>, operator: rule<Operation>) -> Code
            = first:operand() rest:(operation:operator() _ next:operand() { then([next], [operation]) })* {
                then(std::iter::once(first).chain(rest), [])
            }

        rule sum() -> Code = chain(<product()>, <sign:['+' | '-'] { Operation::Arithmetic(sign) }>)

        rule product() -> Code = chain(<powers()>, <multiplier()>)

        rule multiplier() -> Operation = sign:['*' | '/'] { Operation::Arithmetic(sign) } / "%" { Operation::Binary(libm::fmod) }

        rule powers() -> Code = chain(<signed()>, <"^" { Operation::Binary(power) }>)

        rule signed() -> Code = signs:(sign:['+' | '-'] _ { sign })* code:atom() {
            let is_negative = signs.iter().filter(|&&sign| sign == '-').count() % 2 == 1;
            then([code], is_negative.then_some(Operation::Unary(|value| -value)))
        }

        rule atom() -> Code
            = number:constant() { vec![Operation::Constant(number)] }
            / "(" _ code:expression() ")" _ { code }
            / case()
            / offset:position!() name:name() arguments:arguments() { names.resolve(name, offset, arguments) }

        // A call with a fault in its arguments must not pass for a name that is unknown.
        rule arguments() -> Option<Vec<Code>> = "(" _ list:(expression() ** ("," _)) ")" _ { Some(list) } / !"(" { None }

        rule case() -> Code
            = word("case") subject:expression()? pairs:when()+ otherwise:(word("else") code:expression() { code })? word("end") {
                let case = Operation::Case { has_subject: subject.is_some(), pairs: pairs.len() };
                let otherwise = otherwise.unwrap_or_else(|| vec![Operation::Constant(f64::NAN)]);
                then(subject.into_iter().chain(pairs).chain([otherwise]), [case])
            }

        rule when() -> Code = word("when") test:expression() word("then") result:expression() {
            then([three_valued(test), result], [])
        }

        rule constant() -> f64
            = digits:$((digits() ("." digits()?)? / "." digits()) (['e' | 'E'] ['+' | '-']? digits())?) _ {?
                digits.parse().or(Err("a number"))
            }
            / word("true") { 1.0 }
            / word("false") { 0.0 }
            / word("null") { f64::NAN }

        rule digits() = ['0'..='9']+

        rule letters() -> &'input str = $([c if c.is_alphabetic() || c == '_'] [c if c.is_alphanumeric() || c == '_']*)

        rule word(wanted: &'static str) = quiet! { found:letters() _ {? found.eq_ignore_ascii_case(wanted).then_some(()).ok_or(wanted) } }
            / expected!("a keyword")

        rule name() -> &'input str
            = quiet! { found:letters() _ {? if KEYWORDS.iter().any(|word| word.eq_ignore_ascii_case(found)) { Err("") } else { Ok(found) } } }
            / expected!("a name")

        rule _ = quiet! { ([c if c.is_whitespace()] / "--" [^'\n']*)* }
    }
}

pub(crate) fn parse(text: &str) -> Result<Code> {
    limits::EXPRESSION_LENGTH.check(text.chars().count() as u64)?;
    let names = Names { text, fault: RefCell::new(None), depth: 0.into() };
    let code = sql::whole(text, &names);
    if let Some(error) = names.fault.take() {
        return Err(error);
    }
    code.map_err(|error| {
        let rest = &text[error.location.offset..];
        let near = if rest.is_empty() { "where it ends".into() } else { format!("near \"{}\"", excerpt(rest)) };
        Error::Syntax { position: names.position(error.location.offset), near }
    })
}
