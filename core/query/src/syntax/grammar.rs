//! Reads the text of an expression or a formula, with the precedence that PostgreSQL gives its operators.

use std::cell::{Cell, RefCell};

use mrcube_base::error::excerpt;
use mrcube_base::{Error, Result, interrupt, limits};

use super::code::{Code, Operator, Parameter, Role, Statement, Token};
use super::names::{Identifier, Name};

const KEYWORDS: [&str; 14] =
    ["and", "between", "case", "else", "end", "false", "in", "is", "not", "null", "or", "then", "true", "when"];

fn then(operands: impl IntoIterator<Item = Code>, operators: impl IntoIterator<Item = Operator>) -> Code {
    let mut operands = operands.into_iter();
    let mut code = operands.next().unwrap_or_default();
    code.extend(operands.flatten().chain(operators.into_iter().map(Token::Operator)));
    code
}

fn not(code: Code, times: usize) -> Code {
    then([code], vec![Operator::Not; times])
}

/// An empty cell empties `AND` and `OR`, unless an `IS NULL` beside it has dealt with it.
fn logic(left: Code, right: Code, operator: Operator) -> Code {
    let has_null_test = left.iter().chain(&right).any(|token| matches!(token, Token::Operator(Operator::IsNull)));
    then([left, right], [if has_null_test { operator.three_valued() } else { operator }])
}

/// A `CASE` deals with empty cells too, so its tests are as SQL's.
fn three_valued(mut test: Code) -> Code {
    for token in &mut test {
        if let Token::Operator(operator) = token {
            *operator = operator.three_valued();
        }
    }
    test
}

/// `previous` is a word only in the last argument of `carry`, so elsewhere it is still free as a name.
fn with_previous(call: &str, mut arguments: Vec<Code>) -> Vec<Code> {
    let is_previous = |name: &Name| name.to_string().eq_ignore_ascii_case("previous");
    for token in arguments.iter_mut().skip(2).flatten().filter(|_| call.eq_ignore_ascii_case("carry")) {
        if matches!(token, Token::Name(name) if is_previous(name)) {
            *token = Token::Previous;
        }
    }
    arguments
}

type Check<'a> = &'a dyn Fn(&Token) -> Result<()>;

struct Reader<'a> {
    /// For an expression of `mrcube_calc`, what each name and call must pass. A formula has none.
    check: Option<Check<'a>>,
    /// The grammar cannot fail with a message, so the first fault is kept here.
    fault: RefCell<Option<Error>>,
    /// How many expressions are being read, one within the other.
    depth: Cell<u64>,
}

impl Reader<'_> {
    fn checked(&self, token: Token) -> Code {
        if let Some(Err(error)) = self.check.map(|check| check(&token)) {
            self.fault.borrow_mut().get_or_insert(error);
        }
        vec![token]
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
}

peg::parser! {
    grammar sql(reader: &Reader) for str {
        pub rule whole() -> Code = _ code:expression() { code }

        pub rule statements() -> Vec<Statement> = _ all:(statement() ++ (";" _)) (";" _)? { all }

        rule statement() -> Statement = offset:position!() defined:(role:defined() ":=" _ { role })? code:expression()
            alias:(({? if defined.is_none() { Ok(()) } else { Err("") } }) word("as") name:identifier() { name })? {
                Statement { role: defined.unwrap_or(Role::Result(alias)), code, offset }
            }

        rule defined() -> Role = name:identifier() parameters:("(" _ all:(parameter() ** ("," _)) ")" _ { all })? {
            match parameters {
                Some(parameters) => Role::Function(name, parameters),
                None => Role::Definition(name),
            }
        }

        rule parameter() -> Parameter
            = name:identifier() default:("=" _ code:expression() { code })? { Parameter { name, default } }

        // Every token takes the blanks after it. Prefixes are loops, so only brackets and CASE nest.
        rule expression() -> Code = ({? reader.enter() }) code:disjunction()? {? reader.leave(code) }

        rule disjunction() -> Code = first:conjunction() rest:(word("or") next:conjunction() { next })* {
            rest.into_iter().fold(first, |left, right| logic(left, right, Operator::Or { is_three_valued: false }))
        }

        rule conjunction() -> Code = first:negation() rest:(word("and") next:negation() { next })* {
            rest.into_iter().fold(first, |left, right| logic(left, right, Operator::And { is_three_valued: false }))
        }

        rule negation() -> Code = nots:(word("not") { 1 })* code:comparison() tests:null_test()* {
            let tested = tests.into_iter().fold(code, |code, negated| not(then([code], [Operator::IsNull]), negated));
            not(tested, nots.len())
        }

        rule null_test() -> usize = word("is") negated:negated() word("null") { negated }

        rule negated() -> usize = word("not") { 1 } / { 0 }

        rule comparison() -> Code = left:membership() right:(test:comparator() _ right:membership() { (test, right) })? {
            match right {
                Some((test, right)) => then([left, right], [test]),
                None => left,
            }
        }

        rule comparator() -> Operator
            = ("<>" / "!=") { Operator::NotEqual }
            / "<=" { Operator::LessOrEqual }
            / ">=" { Operator::GreaterOrEqual }
            / "<" { Operator::Less }
            / ">" { Operator::Greater }
            / "=" { Operator::Equal }

        rule membership() -> Code = value:sum() test:(negated:negated() test:member_test() { (negated, test) })? {
            match test {
                Some((negated, test)) => not(then([value, test], []), negated),
                None => value,
            }
        }

        rule member_test() -> Code
            = word("between") low:sum() word("and") high:sum() { then([low, high], [Operator::Between]) }
            / word("in") "(" _ others:(expression() ++ ("," _)) ")" _ {
                let test = Operator::In(others.len());
                then(others, [test])
            }

        // peg's `precedence!` would try a faulty operand again on each level, and so take exponential time.
        rule chain(operand: rule<Code>, operator: rule<Operator>) -> Code
            = first:operand() rest:(found:operator() _ next:operand() { then([next], [found]) })* {
                then(std::iter::once(first).chain(rest), [])
            }

        rule sum() -> Code = chain(<product()>, <adder()>)

        rule adder() -> Operator = "+" { Operator::Add } / "-" { Operator::Subtract }

        rule product() -> Code = chain(<powers()>, <multiplier()>)

        rule multiplier() -> Operator = "*" { Operator::Multiply } / "/" { Operator::Divide } / "%" { Operator::Remainder }

        rule powers() -> Code = chain(<signed()>, <"^" { Operator::Power }>)

        rule signed() -> Code = signs:(sign:['+' | '-'] _ { sign })* code:atom() {
            let is_negative = signs.iter().filter(|&&sign| sign == '-').count() % 2 == 1;
            then([code], is_negative.then_some(Operator::Negate))
        }

        rule atom() -> Code
            = with_time() number:digits_of_number() offset:position!() quote:(&"'")? unit:(text() / unit()) {
                vec![Token::Measure { number, unit, is_quoted: quote.is_some(), offset }]
            }
            / number:constant() { vec![Token::Number(number)] }
            / "(" _ locals:local()* code:expression() ")" _ {
                if locals.is_empty() { code } else { [vec![Token::Open], locals.concat(), code, vec![Token::Close]].concat() }
            }
            / case()
            / call()
            / name:name() { reader.checked(Token::Name(name)) }
            / with_time() offset:position!() text:text() { vec![Token::Text { text, offset }] }

        rule local() -> Code
            = with_time() name:identifier() ":=" _ code:expression() ";" _ { [code, vec![Token::Define(name)]].concat() }

        rule argument() -> Code
            = with_time() offset:position!() word("across") key:identifier() &"," { vec![Token::Across { key, offset }] }
            / with_time() name:identifier() "=>" _ code:expression() { [code, vec![Token::Named(name)]].concat() }
            / expression()

        rule call() -> Code = offset:position!() name:plain_name() "(" _ list:(argument() ** ("," _)) ")" _ filter:filter()? {
            let call = Token::Call { name: name.into(), offset, arguments: list.len(), has_filter: filter.is_some() };
            then(with_previous(name, list).into_iter().chain(filter).chain([reader.checked(call)]), [])
        }

        rule filter() -> Code = with_time() word("filter") "(" _ word("where") code:expression() ")" _ { code }

        // A call with a fault in its arguments must not pass for a name.
        rule name() -> Name = offset:position!() first:identifier() second:after_dot()? column:after_dot()?
            picks:(with_time() "[" _ picks:(pick() ++ ("," _)) "]" _ { picks })? !"(" {
                let picks = picks.unwrap_or_default();
                match second {
                    Some(identifier) => Name { schema: Some(first), identifier, column, picks, offset },
                    None => Name { schema: None, identifier: first, column, picks, offset },
                }
            }

        rule after_dot() -> Identifier = with_time() "." _ name:identifier() { name }

        rule pick() -> (Identifier, String)
            = key:identifier() "=" _ value:(text() / digits:$("-"? number()) _ { digits.into() }) { (key, value) }

        rule case() -> Code
            = word("case") subject:expression()? pairs:when()+ otherwise:(word("else") code:expression() { code })? word("end") {
                let case = Operator::Case { has_subject: subject.is_some(), pairs: pairs.len() };
                let otherwise = otherwise.unwrap_or_else(|| vec![Token::Number(f64::NAN)]);
                then(subject.into_iter().chain(pairs).chain([otherwise]), [case])
            }

        rule when() -> Code = word("when") test:expression() word("then") result:expression() {
            then([three_valued(test), result], [])
        }

        rule constant() -> f64
            = digits_of_number()
            / word("true") { 1.0 }
            / word("false") { 0.0 }
            / word("null") { f64::NAN }

        rule digits_of_number() -> f64 = digits:$(number()) _ {? digits.parse().or(Err("a number")) }

        // It has no spaces, so `1 mm/day` is a rate, and `1 mm / days` a division. Inches need quotes, since IN is a word.
        rule unit() -> String = !(word("as") / word("filter")) !keyword() spelling:$(unit_word() ("/" digits()? unit_word())*) _ !"(" { spelling.into() }

        rule unit_word() = quiet! { ['°' | 'µ']? letters() }

        rule keyword() = found:letters() {? KEYWORDS.iter().any(|word| word.eq_ignore_ascii_case(found)).then_some(()).ok_or("") }

        rule number() = (digits() ("." digits()?)? / "." digits()) (['e' | 'E'] ['+' | '-']? digits())?

        rule digits() = ['0'..='9']+

        rule text() -> String = "'" inner:$(([^'\''] / "''")*) "'" _ { inner.replace("''", "'") }

        rule identifier() -> Identifier
            = text:plain_name() { Identifier { text: text.into(), is_quoted: false } }
            / with_time() "\"" inner:$(([^'"'] / "\"\"")+) "\"" _ {
                Identifier { text: inner.replace("\"\"", "\""), is_quoted: true }
            }

        rule letters() -> &'input str = $([c if c.is_alphabetic() || c == '_'] [c if c.is_alphanumeric() || c == '_']*)

        rule word(wanted: &'static str) = quiet! { found:letters() _ {? found.eq_ignore_ascii_case(wanted).then_some(()).ok_or(wanted) } }
            / expected!("a keyword")

        rule plain_name() -> &'input str
            = quiet! { found:letters() _ {? if KEYWORDS.iter().any(|word| word.eq_ignore_ascii_case(found)) { Err("") } else { Ok(found) } } }
            / expected!("a name")

        rule with_time() = {? if reader.check.is_none() { Ok(()) } else { Err("") } }

        rule _ = quiet! { ([c if c.is_whitespace()] / "--" [^'\n']*)* }
    }
}

/// Counted from 1, as in PostgreSQL's messages.
pub(crate) fn position(text: &str, offset: usize) -> usize {
    text[..offset].chars().count() + 1
}

/// What the writer of a formula probably meant, from the text before and after the place where it fails.
fn remedy(before: &str, rest: &str) -> Option<&'static str> {
    let is_in_brackets = before.matches('(').count() > before.matches(')').count();
    let argument = before.rsplit('(').next().unwrap_or_default();
    let is_in_first_argument =
        is_in_brackets && argument.chars().all(|letter| letter.is_alphanumeric() || letter == ' ');
    Some(match (before.trim_end().chars().last(), rest.chars().next()) {
        (_, None) if is_in_brackets => "a closing bracket is missing",
        (_, Some('&' | '|' | '~')) => "write AND, OR and NOT",
        (Some('*'), Some('*')) => "a power is written x^2",
        (Some('%'), Some(')' | ',' | ';') | None) => "a percentage is written 15 '%'",
        (Some('='), Some('=')) => "a comparison is written x = y",
        (_, Some('<' | '>')) => "a range is written x BETWEEN 1 AND 2",
        (_, Some(',')) if !is_in_brackets => "results are separated by semicolons",
        (_, Some(next)) if next.is_alphanumeric() && is_in_first_argument => {
            "a comma is missing, or the single quotes around a period such as '6 hours'"
        }
        _ => return None,
    })
}

type Grammar<T> = fn(&str, &Reader) -> std::result::Result<T, peg::error::ParseError<peg::str::LineCol>>;

fn read<T>(text: &str, check: Option<Check>, grammar: Grammar<T>) -> Result<T> {
    limits::EXPRESSION_LENGTH.check(text.chars().count() as u64)?;
    let reader = Reader { check, fault: RefCell::new(None), depth: 0.into() };
    let outcome = grammar(text, &reader);
    if let Some(error) = reader.fault.take() {
        return Err(error);
    }
    outcome.map_err(|error| {
        let (before, rest) = text.split_at(error.location.offset);
        let mut near = if rest.is_empty() { "where it ends".into() } else { format!("near \"{}\"", excerpt(rest)) };
        if let Some(remedy) = remedy(before, rest).filter(|_| check.is_none()) {
            near = format!("{near}; {remedy}");
        }
        Error::Syntax { position: position(text, error.location.offset), near }
    })
}

/// An expression of `mrcube_calc`.
pub(crate) fn expression(text: &str, check: Check) -> Result<Code> {
    read(text, Some(check), sql::whole)
}

pub(crate) fn formula(text: &str) -> Result<Vec<Statement>> {
    read(text, None, sql::statements)
}
