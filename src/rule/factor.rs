//! Multiplies an expression out into a sum of products.
//!
//! The form does not depend on how the rule was bracketed or ordered, so neither does its speed.

use std::collections::BTreeMap;

use super::{Binary, Expr, Field, Node, Side, Unary, Var};

/// A product with more terms than this stays whole, as one atom.
const MAX_TERMS: usize = 256;
/// Multiplying out a higher power would lose digits to cancellation.
const MAX_POWER: f64 = 4.0;

/// What an expression varies with, besides time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Needs {
    pub pre: bool,
    pub post: bool,
    pub synapse: bool,
    pub time: bool,
}

impl Needs {
    pub fn of(expr: &Expr) -> Self {
        let none = Self::default();
        match &expr.node {
            Node::Var(Var::Weight | Var::Own(_) | Var::Autapse) => Self { synapse: true, ..none },
            Node::Var(Var::Random(_)) => Self { synapse: true, time: true, ..none },
            Node::Var(Var::Time | Var::Progress | Var::Signal(_)) => Self { time: true, ..none },
            Node::Var(Var::X | Var::Neuron(Side::Pre, _) | Var::Shared(Side::Pre, _)) | Node::Sum(Side::Pre, _) => {
                Self { pre: true, ..none }
            }
            Node::Var(Var::Neuron(Side::Post, _) | Var::Shared(Side::Post, _)) | Node::Sum(Side::Post, _) => {
                Self { post: true, ..none }
            }
            _ => expr.children().iter().map(Self::of).fold(none, |a, b| Self {
                pre: a.pre || b.pre,
                post: a.post || b.post,
                synapse: a.synapse || b.synapse,
                time: a.time || b.time,
            }),
        }
    }

    pub fn side(self, side: Side) -> bool {
        match side {
            Side::Pre => self.pre,
            Side::Post => self.post,
        }
    }

    /// Whether it has to be computed for every synapse in every trial.
    pub fn is_mixed(self) -> bool {
        (self.pre && self.post) || (self.synapse && (self.pre || self.post || self.time))
    }
}

/// A constant times a product of atoms.
#[derive(Clone, Debug, PartialEq)]
pub struct Term {
    pub coefficient: f64,
    /// In one fixed order. An atom stands twice for its square.
    pub atoms: Vec<Expr>,
}

impl Term {
    pub fn expr(&self) -> Expr {
        let product = self.atoms.iter().cloned().reduce(|a, b| Expr::binary(Binary::Mul, a, b));
        match product {
            Some(product) if self.coefficient == 1.0 => product,
            Some(product) => Expr::binary(Binary::Mul, product, Expr::number(self.coefficient)),
            None => Expr::number(self.coefficient),
        }
    }

    /// Whether the term is certainly 0 while the neuron on `side` is silent.
    pub fn vanishes(&self, side: Side) -> bool {
        self.vanishes_with(|var| var == Var::Neuron(side, Field::Count))
    }

    /// Whether it is certainly 0 while these variables are.
    pub fn vanishes_with(&self, is_0: impl Fn(Var) -> bool) -> bool {
        let silent = |var| is_0(var).then_some(0.0);
        // Zero times a division by zero is not zero, and skipping it would hide the fault.
        let finite = |atom: &Expr| atom.value(&silent).map_or_else(|| is_total(atom), f64::is_finite);
        self.atoms.iter().any(|atom| value_with_zeros(atom, &silent) == Some(0.0)) && self.atoms.iter().all(finite)
    }
}

/// As [`Expr::value`], but a product with 0 needs no more than that its other factor is defined.
fn value_with_zeros(expr: &Expr, known: &impl Fn(Var) -> Option<f64>) -> Option<f64> {
    let value = |part| value_with_zeros(part, known);
    match &expr.node {
        Node::Unary(op, inner) => Some(op.apply(value(inner)?)),
        Node::Binary(op, pair) => match (op, value(&pair[0]), value(&pair[1])) {
            (_, Some(a), Some(b)) => Some(op.apply(a, b)),
            (Binary::Mul, Some(0.0), _) if is_total(&pair[1]) => Some(0.0),
            (Binary::Mul, _, Some(0.0)) if is_total(&pair[0]) => Some(0.0),
            _ => None,
        },
        Node::If(parts) => value(&parts[if value(&parts[0])? != 0.0 { 1 } else { 2 }]),
        _ => expr.value(known),
    }
}

/// Whether an expression is defined for all values of its variables.
fn is_total(expr: &Expr) -> bool {
    !expr.any(&|node| match node {
        Node::Unary(Unary::Log | Unary::Sqrt, inner) => inner.constant().is_none(),
        Node::Binary(Binary::Div, pair) => pair[1].constant().is_none_or(|divisor| divisor == 0.0),
        Node::Binary(Binary::Pow, pair) => pair[1].constant().is_none_or(|n| n < 0.0 || n.fract() != 0.0),
        _ => false,
    })
}

/// A sum of products.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Polynomial {
    pub terms: Vec<Term>,
}

impl Polynomial {
    pub fn of(expr: &Expr) -> Self {
        let mut expander = Expander::default();
        let sum = expander.expand(expr);
        let keys: Vec<String> = expander.atoms.iter().map(key).collect();
        let mut terms: Vec<_> = sum.into_iter().filter(|&(_, coefficient)| coefficient != 0.0).collect();
        terms.iter_mut().for_each(|(atoms, _)| atoms.sort_by_key(|&atom| &keys[atom]));
        terms.sort_by_cached_key(|(atoms, _)| atoms.iter().map(|&atom| &keys[atom]).collect::<Vec<_>>());
        let term = |(atoms, coefficient): (Vec<usize>, f64)| Term {
            coefficient,
            atoms: atoms.into_iter().map(|atom| expander.atoms[atom].clone()).collect(),
        };
        Self { terms: terms.into_iter().map(term).collect() }
    }

    pub fn expr(&self) -> Expr {
        let sum = self.terms.iter().map(Term::expr).reduce(|a, b| Expr::binary(Binary::Add, a, b));
        sum.unwrap_or_else(|| Expr::number(0.0))
    }
}

/// A text by which atoms sort, the same wherever they were written.
fn key(expr: &Expr) -> String {
    let mut key = String::new();
    expr.walk(&mut |part| {
        key += &match &part.node {
            Node::Number(value) => format!("{value} "),
            Node::Var(var) => format!("{var:?} "),
            Node::Unary(op, _) => format!("{op:?} "),
            Node::Binary(op, _) => format!("{op:?} "),
            Node::If(_) => "If ".into(),
            Node::Sum(side, _) => format!("Sum{side:?} "),
        }
    });
    key
}

/// Coefficients by their sorted list of atoms.
type Sum = BTreeMap<Vec<usize>, f64>;

#[derive(Default)]
struct Expander {
    atoms: Vec<Expr>,
}

impl Expander {
    fn atom(&mut self, expr: Expr) -> Sum {
        if let Some(value) = expr.constant() {
            return Sum::from([(vec![], value)]);
        }
        let index = self.atoms.iter().position(|known| *known == expr).unwrap_or_else(|| {
            self.atoms.push(expr);
            self.atoms.len() - 1
        });
        Sum::from([(vec![index], 1.0)])
    }

    fn expand(&mut self, expr: &Expr) -> Sum {
        self.multiply_out(expr).unwrap_or_else(|| self.atom(expr.clone()))
    }

    fn multiply_out(&mut self, expr: &Expr) -> Option<Sum> {
        match &expr.node {
            Node::Unary(Unary::Neg, inner) => add(Sum::new(), self.expand(inner), -1.0),
            Node::Binary(Binary::Add, pair) => add(self.expand(&pair[0]), self.expand(&pair[1]), 1.0),
            Node::Binary(Binary::Sub, pair) => add(self.expand(&pair[0]), self.expand(&pair[1]), -1.0),
            Node::Binary(Binary::Mul, pair) => multiply(&self.expand(&pair[0]), &self.expand(&pair[1])),
            Node::Binary(Binary::Div, pair) => {
                let inverse = self.atom(Expr::binary(Binary::Div, Expr::number(1.0), pair[1].clone()));
                multiply(&self.expand(&pair[0]), &inverse)
            }
            Node::Binary(Binary::Pow, pair) => {
                let power = pair[1].constant().filter(|n| (1.0..=MAX_POWER).contains(n) && n.fract() == 0.0)?;
                let base = self.expand(&pair[0]);
                (1..power as usize).try_fold(base.clone(), |product, _| multiply(&product, &base))
            }
            // As a product with 0 or 1 both branches are computed, so both must be defined.
            Node::If(parts) if Needs::of(expr).is_mixed() && is_total(&parts[1]) && is_total(&parts[2]) => {
                let mut branch = |test, value: &Expr| {
                    let taken = self.atom(Expr::binary(test, parts[0].clone(), Expr::number(0.0)));
                    multiply(&taken, &self.expand(value))
                };
                add(branch(Binary::NotEqual, &parts[1])?, branch(Binary::Equal, &parts[2])?, 1.0)
            }
            _ => None,
        }
    }
}

fn add(mut a: Sum, b: Sum, sign: f64) -> Option<Sum> {
    for (atoms, coefficient) in b {
        *a.entry(atoms).or_default() += sign * coefficient;
    }
    (a.len() <= MAX_TERMS).then_some(a)
}

fn multiply(a: &Sum, b: &Sum) -> Option<Sum> {
    let degree = |sum: &Sum| sum.keys().map(Vec::len).max().unwrap_or(0);
    if a.len() * b.len() > MAX_TERMS || degree(a) + degree(b) > 16 {
        return None;
    }
    let mut product = Sum::new();
    for (left, p) in a {
        for (right, q) in b {
            let mut atoms = [&left[..], right].concat();
            atoms.sort_unstable();
            *product.entry(atoms).or_default() += p * q;
        }
    }
    Some(product)
}
