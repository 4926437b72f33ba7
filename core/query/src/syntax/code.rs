//! What the grammar gives: tokens in postfix order, so that nothing later need recurse.

use super::names::{Identifier, Name};

/// Each `offset` is where the token stands in the text, in bytes.
#[derive(Clone, Debug)]
pub(crate) enum Token {
    Number(f64),
    /// A number with a unit.
    Measure {
        number: f64,
        unit: String,
        is_quoted: bool,
        offset: usize,
    },
    Operator(Operator),
    Name(Name),
    Text {
        text: String,
        offset: usize,
    },
    /// With a filter, its condition follows the arguments.
    Call {
        name: String,
        offset: usize,
        arguments: usize,
        has_filter: bool,
    },
    /// The argument before it is for the parameter of this name.
    Named(Identifier),
    /// The argument `across key`.
    Across {
        key: Identifier,
        offset: usize,
    },
    /// The last value of the `carry` that it stands in.
    Previous,
    /// Brackets that hold names of their own. Each `Define` gives a name to the value before it.
    Open,
    Define(Identifier),
    Close,
}

impl Token {
    /// The same, as if it stood elsewhere.
    pub fn at(mut self, place: usize) -> Self {
        if let Self::Measure { offset, .. }
        | Self::Name(Name { offset, .. })
        | Self::Text { offset, .. }
        | Self::Call { offset, .. }
        | Self::Across { offset, .. } = &mut self
        {
            *offset = place;
        }
        self
    }
}

pub(crate) type Code = Vec<Token>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
    Negate,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    /// A value, a low end and a high end.
    Between,
    /// A value, and then a number of others that it may equal.
    In(usize),
    IsNull,
    Not,
    /// If it `is_three_valued`, one false operand settles it even beside a NULL, as in SQL.
    And {
        is_three_valued: bool,
    },
    Or {
        is_three_valued: bool,
    },
    /// Perhaps a subject, some pairs of a test and a result, and the result if no test holds.
    Case {
        has_subject: bool,
        pairs: usize,
    },
}

impl Operator {
    pub fn operands(self) -> usize {
        match self {
            Self::Negate | Self::IsNull | Self::Not => 1,
            Self::Between => 3,
            Self::In(others) => others + 1,
            Self::Case { has_subject, pairs } => usize::from(has_subject) + 2 * pairs + 1,
            _ => 2,
        }
    }

    /// For `AND` and `OR`, the same as in SQL. Any other is as it was.
    pub fn three_valued(self) -> Self {
        match self {
            Self::And { .. } => Self::And { is_three_valued: true },
            Self::Or { .. } => Self::Or { is_three_valued: true },
            other => other,
        }
    }
}

/// What stands between two semicolons.
pub(crate) struct Statement {
    pub role: Role,
    pub code: Code,
    pub offset: usize,
}

pub(crate) enum Role {
    Definition(Identifier),
    Function(Identifier, Vec<Parameter>),
    Result(Option<Identifier>),
}

#[derive(Clone)]
pub(crate) struct Parameter {
    pub name: Identifier,
    pub default: Option<Code>,
}

impl Statement {
    /// Whether it is `x = ...`, with no name for its result.
    pub fn looks_like_definition(&self) -> bool {
        let starts_with_name = matches!(self.code.first(), Some(Token::Name(name)) if name.offset == self.offset);
        let ends_with_equals = matches!(self.code.last(), Some(Token::Operator(Operator::Equal)));
        matches!(self.role, Role::Result(None)) && starts_with_name && ends_with_equals
    }
}
