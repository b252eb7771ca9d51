//! Works out what a rule does to the variables that each synapse has for itself, in a trial in which one
//! of its two neurons is silent.
//!
//! Most neurons are, in most trials. If each such variable then stays at 0 or only fades, their synapses
//! can be left out, and later catch up on any number of trials in one step.

use crate::engine::plastic::{Span, World};
use crate::model::{Course, Projection};
use crate::rule::{Binary, Expr, Field, Flow, Handler, Home, Node, Polynomial, Rule, Side, Statement, Term, Var};

pub struct Silence {
    /// The end at which a silent neuron's synapses are left out.
    pub side: Side,
    /// Whether a trial does nothing to a synapse unless both its neurons spike.
    pub is_mutual: bool,
    /// The share of each variable that a silent trial leaves.
    lefts: Vec<f64>,
    /// What catches up. It reads the numbers of a [`Gap`] as signals.
    pub catch_up: Vec<Statement>,
    /// The rule's `on_trial`, with the changes of the weight that need no such variable in statements of their own.
    pub on_trial: Vec<Statement>,
}

/// Some silent trials. For each variable: its sum over their starts, and what is left of it, if it was 1 before.
pub struct Gap(Vec<f64>);

impl World for Gap {
    fn load(&self, var: Var, _: &Span, _: &mut [f64]) -> Option<f64> {
        Some(if let Var::Signal(number) = var { self.0[number] } else { f64::NAN })
    }
}

/// What is known to be 0 in a trial in which the neuron on `side` is silent.
pub struct Quiet {
    side: Side,
    variables: Vec<bool>,
}

impl Quiet {
    /// The statements that run in such a trial.
    fn statements<'r>(&self, rule: &'r Rule) -> impl Iterator<Item = (Handler, &'r Statement)> + use<'r> {
        let spikes = if self.side == Side::Pre { Handler::Post } else { Handler::Pre };
        rule.statements().filter(move |&(handler, _)| handler == spikes || handler == Handler::Trial)
    }

    pub fn of(spec: &Projection, side: Side) -> Self {
        let starts_at_0 = spec.own.iter().map(|own| {
            own.restarts && own.first.same() == Some(0.0) && matches!(own.course, Course::Stays | Course::Trace(_))
        });
        let mut quiet = Self { side, variables: starts_at_0.collect() };
        while let Some(stirred) = quiet.statements(&spec.rule).find_map(|(_, statement)| match statement.target {
            Var::Own(own) if quiet.variables[own] && !quiet.terms(&statement.result()).is_empty() => Some(own),
            _ => None,
        }) {
            quiet.variables[stirred] = false;
        }
        quiet
    }

    /// Those that remain.
    fn terms(&self, expr: &Expr) -> Vec<Term> {
        let is_0 =
            |var| var == Var::Neuron(self.side, Field::Count) || matches!(var, Var::Own(own) if self.variables[own]);
        let mut terms = Polynomial::of(expr).terms;
        terms.retain(|term| !term.vanishes_with(is_0));
        terms
    }

    /// The share of its variable that a statement leaves, if it adds nothing else to it.
    pub fn left(&self, statement: &Statement) -> Option<f64> {
        match &self.terms(&statement.result())[..] {
            [] => Some(0.0),
            [term] if term.atoms == [Expr::var(statement.target)] => Some(term.coefficient),
            _ => None,
        }
    }
}

/// Why the synapses of silent neurons cannot be left out. A number is that of a variable.
#[derive(Clone, Copy, Debug)]
pub enum Hindrance {
    Sum,
    TraceBits,
    /// It is not known when a source is silent, and a silent target does not keep this variable from changing.
    Delays(usize),
    /// It does more than fade.
    Stirs(usize),
    /// The weight's change reads it, and is not just a multiple of it.
    MovesWeight(Var),
}

/// What keeps synapses from being judged each by itself.
fn entangles(spec: &Projection) -> Option<Hindrance> {
    spec.rule.has_sums().then_some(Hindrance::Sum).or(spec.precision.traces.map(|_| Hindrance::TraceBits))
}

/// Whether it is known when a neuron on `side` is silent.
fn is_known(spec: &Projection, side: Side, delays_differ: bool) -> bool {
    side == Side::Post || !(spec.is_analog || delays_differ)
}

/// Whether some `statements` write at single synapses, but change none whose neuron on `side` is silent all trial.
pub fn pass_silent(spec: &Projection, flow: &Flow, delays_differ: bool, side: Side, statements: &[Statement]) -> bool {
    let mut private = statements.iter().filter(|statement| flow.home_of(statement.target) == Home::Synapse).peekable();
    private.peek().is_some() && entangles(spec).is_none() && is_known(spec, side, delays_differ) && {
        let quiet = Quiet::of(spec, side);
        private.all(|statement| quiet.terms(&statement.change()).is_empty())
    }
}

/// The variable that a term is in proportion to, if it reads nothing else but the weight.
fn proportional(term: &Term) -> Option<usize> {
    let others: Vec<_> =
        term.atoms.iter().filter(|atom| atom.variables().iter().any(|&var| var != Var::Weight)).collect();
    match others[..] {
        [Expr { node: Node::Var(Var::Own(own)), .. }] => Some(*own),
        _ => None,
    }
}

impl Silence {
    /// For a projection whose synapses have variables for themselves.
    pub fn of(spec: &Projection, flow: &Flow, delays_differ: bool) -> Result<Self, Hindrance> {
        entangles(spec).map_or(Ok(()), Err)?;
        let at = |side| Self::at(spec, flow, &Quiet::of(spec, side));
        if !is_known(spec, Side::Pre, delays_differ) {
            return at(Side::Post).map_err(|why| match why {
                Hindrance::Stirs(own) if delays_differ && spec.flow(false).own[own] != Home::Synapse => {
                    Hindrance::Delays(own)
                }
                why => why,
            });
        }
        // An input is seldom as quiet as the neurons that it drives.
        match if spec.is_recurrent() { [Side::Pre, Side::Post] } else { [Side::Post, Side::Pre] }.map(at) {
            [Ok(first), Ok(other)] => {
                Ok(Self { is_mutual: first.catch_up.is_empty() && other.catch_up.is_empty(), ..first })
            }
            [Ok(only), _] | [_, Ok(only)] => Ok(only),
            // At a side where the variables only fade, the change of the weight is all that is in the way.
            [_, Err(why @ Hindrance::MovesWeight(_))] | [Err(why), _] => Err(why),
        }
    }

    fn at(spec: &Projection, flow: &Flow, quiet: &Quiet) -> Result<Self, Hindrance> {
        let is_private = |var: Var| var != Var::Weight && flow.home_of(var) == Home::Synapse && var != Var::PRE_COUNT;
        let private_in = |term: &Term| term.expr().variables().into_iter().find(|&var| is_private(var));
        let mut lasting = (0..spec.own.len()).filter(|&own| is_private(Var::Own(own)) && !quiet.variables[own]);
        if let Some(own) = lasting.find(|&own| spec.own[own].restarts || spec.own[own].course != Course::Stays) {
            return Err(Hindrance::Stirs(own));
        }
        let (mut lefts, mut changes) = (vec![1.0; spec.own.len()], Vec::new());
        for (handler, statement) in quiet.statements(&spec.rule) {
            match statement.target {
                Var::Weight => {
                    for term in &quiet.terms(&statement.change()) {
                        let Some(read) = private_in(term) else { continue };
                        let own = proportional(term)
                            .filter(|_| handler == Handler::Trial)
                            .ok_or(Hindrance::MovesWeight(read))?;
                        let scaled = Term { coefficient: term.coefficient * lefts[own], ..term.clone() };
                        changes.push(Expr::binary(Binary::Mul, scaled.expr(), Expr::var(Var::Signal(2 * own))));
                    }
                }
                Var::Own(own) if is_private(statement.target) && !quiet.variables[own] => {
                    let may_leave =
                        |&left: &f64| left == 1.0 || (handler == Handler::Trial && (0.0..1.0).contains(&left));
                    lefts[own] *= quiet.left(statement).filter(may_leave).ok_or(Hindrance::Stirs(own))?;
                }
                _ => {}
            }
        }
        let fades = (0..lefts.len())
            .filter(|&own| lefts[own] != 1.0)
            .map(|own| Statement::new(Var::Own(own), Some(Binary::Mul), Expr::var(Var::Signal(2 * own + 1))));
        let changed = |change| Statement::new(Var::Weight, Some(Binary::Add), change);
        let split = |statement: &Statement| {
            let change = statement.change();
            if statement.target != Var::Weight || !change.variables().into_iter().any(is_private) {
                return vec![statement.clone()];
            }
            let (private, shared): (Vec<_>, Vec<_>) =
                Polynomial::of(&change).terms.into_iter().partition(|term| private_in(term).is_some());
            if shared.is_empty() && !private.is_empty() {
                return vec![statement.clone()];
            }
            [private, shared].into_iter().map(|terms| changed(Polynomial { terms }.expr())).collect()
        };
        Ok(Self {
            side: quiet.side,
            is_mutual: false,
            catch_up: changes.into_iter().map(changed).chain(fades).collect(),
            on_trial: spec.rule.on(Handler::Trial).iter().flat_map(split).collect(),
            lefts,
        })
    }

    /// By their length, up to `most`.
    pub fn gaps(&self, most: usize) -> Vec<Gap> {
        let longer = |Gap(numbers): &Gap| {
            let each = numbers.as_chunks().0.iter().zip(&self.lefts);
            Some(Gap(each.flat_map(|(&[sum, rest], left)| [sum + rest, rest * left]).collect()))
        };
        std::iter::successors(Some(Gap([0.0, 1.0].repeat(self.lefts.len()))), longer).take(most + 1).collect()
    }
}
