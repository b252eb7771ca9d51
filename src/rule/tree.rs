//! The tree that a rule is parsed into.

use crate::base::diagnostic::Span;
use crate::base::random::{counted, mix, normal, unit};

/// One end of a synapse. A threshold rule calls its own neuron `Post`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Pre,
    Post,
}

impl Side {
    pub fn other(self) -> Self {
        match self {
            Self::Pre => Self::Post,
            Self::Post => Self::Pre,
        }
    }
}

/// Something that a neuron has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    Count,
    U,
    UMean,
    Drive,
    Threshold,
    /// A variable of the population's equations, and an expression that they name, each by its place.
    Variable(u16),
    Formula(u16),
}

impl Field {
    /// Those that a leaky integrate-and-fire neuron has.
    pub const ALL: [Self; 5] = [Self::Count, Self::U, Self::UMean, Self::Drive, Self::Threshold];

    /// Whether it changes with the neuron's input, so that the membrane has to be followed for it.
    pub fn is_of_membrane(self) -> bool {
        !matches!(self, Self::Count | Self::Threshold)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Count => "count",
            Self::U => "u",
            Self::UMean => "u_mean",
            Self::Drive => "drive",
            Self::Threshold => "threshold",
            Self::Variable(_) | Self::Formula(_) => "state",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Law {
    /// `rand()`, `randn()` and `xi`.
    Uniform,
    Normal,
    White,
}

/// One place in a model's text at which random numbers are drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Draw {
    pub law: Law,
    /// Sets it apart from the others of its population or projection.
    pub salt: u32,
}

impl Draw {
    /// The key of all its draws at `time`. `part` is that of its population or projection.
    ///
    /// The time counts to about a nanosecond, so that engines which differ in its last digits draw alike.
    #[inline]
    pub fn key(self, part: u64, time: f64) -> u64 {
        mix(mix(part ^ u64::from(self.salt)) ^ (time * f64::from(1 << 20) + 0.5) as u64)
    }

    /// The draw of one neuron or synapse.
    #[inline(always)]
    pub fn of(self, key: u64, element: usize) -> f64 {
        if self.law == Law::Uniform { unit(counted(key, element as u64)) } else { normal(key, element as u64) }
    }
}

/// A quantity that a rule can read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Var {
    Weight,
    /// One of the synapse's own traces or state variables, by its place in their declaration.
    Own(usize),
    /// The analog input at the synapse.
    X,
    Time,
    Progress,
    /// A broadcast signal, by its place in the model.
    Signal(usize),
    /// 1 at a synapse from a neuron onto itself, and 0 at any other.
    Autapse,
    Neuron(Side, Field),
    /// A value that the trial engine has noted for each neuron on this side. No written rule has one.
    Shared(Side, usize),
    Random(Draw),
}

impl Var {
    pub const PRE_COUNT: Self = Self::Neuron(Side::Pre, Field::Count);
    pub const POST_COUNT: Self = Self::Neuron(Side::Post, Field::Count);
    pub const THRESHOLD: Self = Self::Neuron(Side::Post, Field::Threshold);

    /// A variable of a neuron's own equations.
    pub fn of_neuron(variable: usize) -> Self {
        Self::Neuron(Side::Post, Field::Variable(variable as u16))
    }

    /// The place of a variable of a neuron's equations, if it is one.
    pub fn place(self) -> Option<usize> {
        if let Self::Neuron(_, Field::Variable(place)) = self { Some(place.into()) } else { None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unary {
    Neg,
    Exp,
    Log,
    Sqrt,
    Abs,
    Sign,
    Tanh,
    Sin,
    Cos,
    Floor,
    Round,
}

impl Unary {
    #[inline(always)]
    pub fn apply(self, a: f64) -> f64 {
        match self {
            Self::Neg => -a,
            Self::Exp => a.exp(),
            Self::Log => a.ln(),
            Self::Sqrt => a.sqrt(),
            Self::Abs => a.abs(),
            Self::Sign if a == 0.0 => 0.0,
            Self::Sign => a.signum(),
            Self::Tanh => a.tanh(),
            Self::Sin => a.sin(),
            Self::Cos => a.cos(),
            Self::Floor => a.floor(),
            Self::Round => a.round(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Min,
    Max,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
    Equal,
    NotEqual,
}

impl Binary {
    pub fn compares(self) -> bool {
        matches!(self, Self::Less | Self::LessEqual | Self::Greater | Self::GreaterEqual | Self::Equal | Self::NotEqual)
    }

    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Pow if b == 2.0 => a * a,
            Self::Pow => a.powf(b),
            // `f64::min` would turn a NaN into a number and hide a rule that has diverged.
            Self::Min if a < b || a.is_nan() => a,
            Self::Max if a > b || a.is_nan() => a,
            Self::Min | Self::Max => b,
            Self::Less => f64::from(a < b),
            Self::LessEqual => f64::from(a <= b),
            Self::Greater => f64::from(a > b),
            Self::GreaterEqual => f64::from(a >= b),
            Self::Equal => f64::from(a == b),
            Self::NotEqual => f64::from(a != b),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Node {
    Number(f64),
    Var(Var),
    Unary(Unary, Box<Expr>),
    Binary(Binary, Box<[Expr; 2]>),
    If(Box<[Expr; 3]>),
    /// A sum over the synapses that share this end: `sum_in` shares `Post`, `sum_out` shares `Pre`.
    Sum(Side, Box<Expr>),
}

impl Node {
    /// Whether its value jumps, as a comparison's does.
    pub fn is_step(&self) -> bool {
        match self {
            Self::Binary(op, _) => op.compares(),
            _ => matches!(self, Self::Unary(Unary::Sign | Unary::Floor | Unary::Round, _)),
        }
    }
}

/// An expression. Two are equal if they have the same form, wherever they were written.
#[derive(Clone, Debug)]
pub struct Expr {
    pub node: Node,
    pub span: Span,
}

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        self.node == other.node
    }
}

impl From<Node> for Expr {
    fn from(node: Node) -> Self {
        Self { node, span: 0..0 }
    }
}

impl Expr {
    pub fn number(value: f64) -> Self {
        Node::Number(value).into()
    }

    pub fn var(var: Var) -> Self {
        Node::Var(var).into()
    }

    pub fn binary(op: Binary, a: Self, b: Self) -> Self {
        let span = a.span.start..b.span.end.max(a.span.end);
        Self { node: Node::Binary(op, Box::new([a, b])), span }
    }

    pub fn unary(op: Unary, a: Self) -> Self {
        Self { span: a.span.clone(), node: Node::Unary(op, Box::new(a)) }
    }

    pub fn choice(test: Self, then: Self, otherwise: Self) -> Self {
        Self { span: test.span.clone(), node: Node::If(Box::new([test, then, otherwise])) }
    }

    /// How many parts it has.
    pub fn size(&self) -> usize {
        1 + self.children().iter().map(Self::size).sum::<usize>()
    }

    /// Each variable that it reads, once.
    pub fn variables(&self) -> Vec<Var> {
        let mut all = Vec::new();
        self.walk(&mut |part| {
            if let Node::Var(var) = part.node
                && !all.contains(&var)
            {
                all.push(var)
            }
        });
        all
    }

    /// The expression with each variable replaced by what `meaning` gives for it, if anything.
    pub fn substituted(&self, meaning: &impl Fn(Var) -> Option<Self>) -> Self {
        self.rewritten(&|part| {
            if let Node::Var(var) = part.node
                && let Some(new) = meaning(var)
            {
                if new.span.is_empty() { Self { span: part.span, ..new } } else { new }
            } else {
                part
            }
        })
    }

    pub fn children(&self) -> &[Self] {
        match &self.node {
            Node::Number(_) | Node::Var(_) => &[],
            Node::Unary(_, inner) | Node::Sum(_, inner) => std::slice::from_ref(inner),
            Node::Binary(_, pair) => &pair[..],
            Node::If(parts) => &parts[..],
        }
    }

    /// Calls `visit` on this expression and all inside it, outermost first.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        self.children().iter().for_each(|child| child.walk(visit));
    }

    /// The expression with `change` applied to every part, innermost first.
    pub fn rewritten(&self, change: &impl Fn(Self) -> Self) -> Self {
        change(self.with_children(&|part| part.rewritten(change)))
    }

    /// The expression with `inner` applied to each of its direct parts.
    pub fn with_children(&self, inner: &dyn Fn(&Self) -> Self) -> Self {
        let node = match &self.node {
            Node::Unary(op, a) => Node::Unary(*op, Box::new(inner(a))),
            Node::Sum(side, a) => Node::Sum(*side, Box::new(inner(a))),
            Node::Binary(op, pair) => Node::Binary(*op, Box::new(pair.each_ref().map(inner))),
            Node::If(parts) => Node::If(Box::new(parts.each_ref().map(inner))),
            leaf => leaf.clone(),
        };
        Self { node, span: self.span.clone() }
    }

    pub fn any(&self, test: &impl Fn(&Node) -> bool) -> bool {
        test(&self.node) || self.children().iter().any(|child| child.any(test))
    }

    pub fn reads(&self, var: Var) -> bool {
        self.any(&|node| *node == Node::Var(var))
    }

    /// The value, if `known` gives every variable that it reads.
    pub fn value(&self, known: &impl Fn(Var) -> Option<f64>) -> Option<f64> {
        Some(match &self.node {
            Node::Number(value) => *value,
            Node::Var(var) => known(*var)?,
            Node::Unary(op, a) => op.apply(a.value(known)?),
            Node::Binary(op, pair) => op.apply(pair[0].value(known)?, pair[1].value(known)?),
            Node::If(parts) => parts[if parts[0].value(known)? != 0.0 { 1 } else { 2 }].value(known)?,
            Node::Sum(..) => return None,
        })
    }

    pub fn constant(&self) -> Option<f64> {
        self.value(&|_| None)
    }
}
