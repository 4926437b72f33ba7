//! Reads a unit as UDUNITS spells it, or as producers do, into a product of powers.

use std::f64::consts::PI;

/// The powers of the metre, the kilogram, the second, the kelvin, the mole and the radian.
pub(super) type Dimensions = [i32; 6];

pub(super) const NUMBER: Dimensions = [0; 6];
pub(super) const LENGTH: Dimensions = [1, 0, 0, 0, 0, 0];
pub(super) const AREA: Dimensions = [2, 0, 0, 0, 0, 0];
pub(super) const TIME: Dimensions = [0, 0, 1, 0, 0, 0];
pub(super) const TEMPERATURE: Dimensions = [0, 0, 0, 1, 0, 0];
pub(super) const ANGLE: Dimensions = [0, 0, 0, 0, 0, 1];
pub(super) const SPEED: Dimensions = [1, 0, -1, 0, 0, 0];
pub(super) const POWER: Dimensions = [2, 1, -3, 0, 0, 0];
const MASS: Dimensions = [0, 1, 0, 0, 0, 0];
pub(super) const PRESSURE: Dimensions = [-1, 1, -2, 0, 0, 0];
const ENERGY: Dimensions = [2, 1, -2, 0, 0, 0];

const DAY: f64 = 86_400.0;
const YEAR: f64 = 365.242_198_781 * DAY;

/// The symbol, the other names, the size in SI's units, the dimensions, and whether it takes a prefix.
const UNITS: [(&str, &str, f64, Dimensions, bool); 39] = [
    ("m", "meter metre gpm", 1.0, LENGTH, true),
    ("in", "inch inches", 0.0254, LENGTH, false),
    ("ft", "foot feet", 0.3048, LENGTH, false),
    ("mi", "mile", 1609.344, LENGTH, false),
    ("ha", "hectare", 1e4, AREA, false),
    ("L", "l liter litre", 1e-3, [3, 0, 0, 0, 0, 0], true),
    ("g", "gram", 1e-3, MASS, true),
    ("t", "tonne", 1e3, MASS, false),
    ("s", "sec second", 1.0, TIME, true),
    ("min", "minute", 60.0, TIME, false),
    ("h", "hr hour", 3600.0, TIME, false),
    ("day", "d", DAY, TIME, false),
    ("pentad", "", 5.0 * DAY, TIME, false),
    ("week", "wk", 7.0 * DAY, TIME, false),
    ("dekad", "", 10.0 * DAY, TIME, false),
    ("month", "mon", YEAR / 12.0, TIME, false),
    ("year", "yr", YEAR, TIME, false),
    ("decade", "", 10.0 * YEAR, TIME, false),
    ("K", "kelvin degk", 1.0, TEMPERATURE, false),
    ("degC", "celsius degc centigrade", 1.0, TEMPERATURE, false),
    ("degF", "fahrenheit degf", 5.0 / 9.0, TEMPERATURE, false),
    ("mol", "mole", 1.0, [0, 0, 0, 0, 1, 0], true),
    ("rad", "radian", 1.0, ANGLE, false),
    ("degree", "deg", PI / 180.0, ANGLE, false),
    ("N", "newton", 1.0, [1, 1, -2, 0, 0, 0], true),
    ("Pa", "pa pascal", 1.0, PRESSURE, true),
    ("bar", "", 1e5, PRESSURE, true),
    ("mb", "", 100.0, PRESSURE, false),
    ("atm", "", 101_325.0, PRESSURE, false),
    ("J", "joule", 1.0, ENERGY, true),
    ("Wh", "", 3600.0, ENERGY, true),
    ("W", "w watt", 1.0, POWER, true),
    ("knot", "kt kn kts", 1852.0 / 3600.0, SPEED, false),
    ("mph", "", 0.447_04, SPEED, false),
    ("kph", "", 1.0 / 3.6, SPEED, false),
    ("%", "percent pct", 0.01, NUMBER, false),
    ("ppm", "ppmv", 1e-6, NUMBER, false),
    ("ppb", "ppbv", 1e-9, NUMBER, false),
    ("1", "fraction dimensionless unitless", 1.0, NUMBER, false),
];

const PREFIXES: [(&str, &str, f64); 12] = [
    ("P", "peta", 1e15),
    ("T", "tera", 1e12),
    ("G", "giga", 1e9),
    ("M", "mega", 1e6),
    ("k", "kilo", 1e3),
    ("h", "hecto", 1e2),
    ("da", "deca", 10.0),
    ("d", "deci", 0.1),
    ("c", "centi", 1e-2),
    ("m", "milli", 1e-3),
    ("u", "micro", 1e-6),
    ("n", "nano", 1e-9),
];

/// Signs that have a plainer spelling, and remarks that change nothing.
const PLAINER: [(&str, &str); 16] = [
    (" of water equivalent", ""),
    (" water equivalent", ""),
    (" of water", ""),
    ("(0 - 1)", "1"),
    ("(0-1)", "1"),
    ("**", "^"),
    ("²", "2"),
    ("³", "3"),
    ("¹", "1"),
    ("⁻", "-"),
    ("−", "-"),
    ("·", " "),
    ("µ", "u"),
    ("μ", "u"),
    ("℃", "degC"),
    ("°", "deg"),
];

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Factor {
    pub symbol: String,
    pub power: i32,
    /// Those of its first power.
    pub size: f64,
    pub dimensions: Dimensions,
    /// A word such as `people` is a unit of its own.
    pub is_known: bool,
}

fn known(word: &str) -> Option<Factor> {
    let named = |word: &str, needs_prefix: bool| {
        let lower = word.to_lowercase();
        let is_name = |name: &str| {
            let is_long = name.len() > 1;
            name == word || (is_long && [Some(&*lower), lower.strip_suffix('s')].contains(&Some(name)))
        };
        let has_name = |symbol: &str, names: &str| {
            symbol == word || (symbol.len() > 2 && is_name(symbol)) || names.split_whitespace().any(is_name)
        };
        UNITS
            .iter()
            .find(|&&(symbol, names, .., takes_prefix)| (takes_prefix || !needs_prefix) && has_name(symbol, names))
    };
    let prefixed = PREFIXES.iter().find_map(|&(short, long, size)| {
        let unit = [word.to_lowercase().strip_prefix(long), word.strip_prefix(short)]
            .into_iter()
            .find_map(|rest| named(rest?, true))?;
        Some((short, size, unit))
    });
    let (prefix, scale, &(symbol, _, size, dimensions, _)) =
        named(word, false).map(|unit| ("", 1.0, unit)).or(prefixed)?;
    Some(Factor { symbol: format!("{prefix}{symbol}"), power: 1, size: scale * size, dimensions, is_known: true })
}

/// A word may be two symbols without their space, as in `Wm-2`. Nobody means milliseconds by `ms-1`.
fn factors_of(word: &str, power: i32) -> Vec<Factor> {
    let raised = |factor: Factor| Factor { power, ..factor };
    let split = |(place, _): (usize, char)| Some(vec![known(&word[..place])?, raised(known(&word[place..])?)]);
    let whole = known(word).filter(|_| (word, power) != ("ms", -1)).map(|factor| vec![raised(factor)]);
    let unknown = || vec![Factor { symbol: word.into(), power, size: 1.0, dimensions: NUMBER, is_known: false }];
    whole.or_else(|| word.char_indices().rev().filter(|_| power < 0).find_map(split)).unwrap_or_else(unknown)
}

fn raised(factors: Vec<Factor>, power: i32) -> Vec<Factor> {
    factors.into_iter().map(|factor| Factor { power: factor.power * power, ..factor }).collect()
}

/// A multiple of one unit is one factor, as the 3 hours of `mm/3hr` are.
fn multiple(digits: &str, of: Option<Factor>) -> Result<Vec<Factor>, &'static str> {
    let number: f64 = digits.parse().ok().filter(|number| (1e-30..1e30).contains(number)).ok_or("a size")?;
    let one = of.unwrap_or(Factor { symbol: String::new(), power: 1, size: 1.0, dimensions: NUMBER, is_known: true });
    Ok(vec![Factor { symbol: format!("{number} {}", one.symbol).trim().into(), size: number * one.size, ..one }])
}

peg::parser! {
    grammar udunits() for str {
        pub rule whole() -> Vec<Factor> = _ factors:product(<term()>) { factors }

        rule product(term: rule<Vec<Factor>>) -> Vec<Factor> = terms:(sign:sign() found:term() _ { raised(found, sign) })+ { terms.concat() }

        rule sign() -> i32 = ("/" / "per" &[' ' | '_']) _ { -1 } / ['*' | '.']? _ { 1 }

        rule term() -> Vec<Factor> = "(" _ inner:product(<simple()>) ")" power:power()? { raised(inner, power.unwrap_or(1)) } / simple()

        rule simple() -> Vec<Factor>
            = "10" &("^" / "-") power:power() {? multiple(&format!("1e{power}"), None) }
            / digits:number() _ time:time() !power() {? multiple(digits, Some(time)) }
            / digits:number() {? multiple(digits, None) }
            / ("square" / "sq") "."? [' ' | '_']+ word:word() { factors_of(word, 2) }
            / word:word() power:power()? { factors_of(word, power.unwrap_or(1)) }

        rule time() -> Factor = word:word() {? known(word).filter(|unit| unit.dimensions == TIME).ok_or("a time") }

        rule word() -> &'input str = $("%" / [c if c.is_alphabetic()]+)

        rule number() -> &'input str = $(['0'..='9']+ ("." ['0'..='9']*)? (['e' | 'E'] ['+' | '-']? ['0'..='9']+)?)

        rule power() -> i32 = "^"? power:(exponent() / ['(' | '{'] inner:exponent() [')' | '}'] { inner }) { power }

        rule exponent() -> i32 = digits:$(['+' | '-']? ['0'..='9']*<1,2>) {? digits.parse().or(Err("a power")) }

        rule _ = [' ' | '_']*
    }
}

/// The symbol of a whole text such as `degrees C`, `Degree true` or `C`.
fn symbol_of_degrees(text: &str) -> Option<&'static str> {
    let letters: String = text.to_lowercase().chars().filter(|letter| !matches!(letter, ' ' | '_' | '.')).collect();
    let after = ["degrees", "degree", "deg"].iter().find_map(|word| letters.strip_prefix(word));
    match after.unwrap_or(&letters) {
        "c" | "celsius" | "celcius" | "centigrade" => Some("degC"),
        "f" | "fahrenheit" => Some("degF"),
        "k" | "kelvin" => Some("K"),
        "true" | "t" | "fromnorth" if after.is_some() => Some("degree"),
        _ => None,
    }
}

/// A text that follows no grammar is one unknown factor.
pub(super) fn factors_in(text: &str) -> Vec<Factor> {
    const LONGEST: usize = 200;
    let plain = PLAINER.iter().fold(text.to_owned(), |text, (sign, plainer)| text.replace(sign, plainer));
    let plain = symbol_of_degrees(&plain).unwrap_or(&plain);
    // Old files are all in capitals, as in MM/DAY.
    let is_shouted = !plain.contains(char::is_lowercase) && !plain.contains(['J', 'W', 'N']) && plain.len() > 1;
    let plain = if is_shouted { plain.to_lowercase() } else { plain.into() };
    let unknown = || vec![Factor { symbol: text.into(), power: 1, size: 1.0, dimensions: NUMBER, is_known: false }];
    let factors = (plain.len() <= LONGEST).then(|| udunits::whole(&plain).ok()).flatten().unwrap_or_else(unknown);
    factors.into_iter().filter(|factor| factor.symbol != "1").collect()
}
