//! An expression compiled for the engines: evaluated once, or over many lanes at a time.

use super::{Binary, Expr, Node, Side, Unary, Var};
use crate::base::vector::vectorised;

/// So many lanes make one turn of a vectorised loop.
const STRIDE: usize = 16;

/// A value that a program asks its caller for.
#[derive(Clone, Debug)]
pub enum Leaf {
    Var(Var),
    /// A sum over the synapses that share this end.
    Sum(Side, Expr, Program),
}

#[derive(Clone, Copy, Debug)]
enum Op {
    Number(f64),
    Leaf(usize),
    /// The same value as at this depth of the stack, where it still stands as it was loaded.
    Again(usize),
    Unary(Unary),
    Binary(Binary),
    If,
}

/// An expression in postfix order, with its constants folded.
#[derive(Clone, Debug, Default)]
pub struct Program {
    ops: Vec<Op>,
    leaves: Vec<Leaf>,
}

impl Program {
    pub fn new(expr: &Expr) -> Self {
        let mut program = Self::default();
        program.push(expr, &mut Vec::new());
        let mut stack = Vec::new();
        for op in &mut program.ops {
            let (taken, leaf) = match *op {
                Op::Number(_) | Op::Again(_) => (0, None),
                Op::Leaf(index) => (0, Some(index)),
                Op::Unary(_) => (1, None),
                Op::Binary(_) => (2, None),
                Op::If => (3, None),
            };
            *op = stack.iter().position(|&known| leaf.is_some() && known == leaf).map_or(*op, Op::Again);
            stack.truncate(stack.len() - taken);
            stack.push(leaf);
        }
        program
    }

    fn push<'a>(&mut self, expr: &'a Expr, seen: &mut Vec<&'a Expr>) {
        let leaf = match &expr.node {
            Node::Number(value) => return self.ops.push(Op::Number(*value)),
            Node::Var(var) => Leaf::Var(*var),
            Node::Sum(side, inner) => Leaf::Sum(*side, (**inner).clone(), Self::new(inner)),
            Node::Unary(op, _) => return self.operate(expr, Op::Unary(*op), seen),
            Node::Binary(op, _) => return self.operate(expr, Op::Binary(*op), seen),
            Node::If(_) => return self.operate(expr, Op::If, seen),
        };
        let index = seen.iter().position(|known| *known == expr).unwrap_or_else(|| {
            seen.push(expr);
            self.leaves.push(leaf);
            seen.len() - 1
        });
        self.ops.push(Op::Leaf(index));
    }

    fn operate<'a>(&mut self, expr: &'a Expr, op: Op, seen: &mut Vec<&'a Expr>) {
        match expr.constant() {
            Some(value) => self.ops.push(Op::Number(value)),
            None => {
                expr.children().iter().for_each(|child| self.push(child, seen));
                self.ops.push(op);
            }
        }
    }

    pub fn leaves(&self) -> &[Leaf] {
        &self.leaves
    }

    pub fn has_sums(&self) -> bool {
        self.leaves.iter().any(|leaf| matches!(leaf, Leaf::Sum(..)))
    }

    /// Whether the program only passes its one leaf through.
    pub fn is_leaf(&self) -> bool {
        matches!(self.ops[..], [Op::Leaf(_)])
    }

    /// One value. `stack` is scratch, which `read` may use for a nested program.
    pub fn once(&self, stack: &mut Vec<f64>, read: impl Fn(&Leaf, &mut Vec<f64>) -> f64) -> f64 {
        let pop = |stack: &mut Vec<f64>| stack.pop().unwrap_or(f64::NAN);
        // The top of the stack stays in a register.
        let (mut top, floor) = (0.0, stack.len());
        for op in &self.ops {
            top = match *op {
                Op::Number(value) => {
                    stack.push(top);
                    value
                }
                Op::Leaf(index) => {
                    stack.push(top);
                    read(&self.leaves[index], stack)
                }
                Op::Again(depth) => {
                    stack.push(top);
                    stack[floor + 1 + depth]
                }
                Op::Unary(op) => op.apply(top),
                Op::Binary(op) => op.apply(pop(stack), top),
                Op::If => {
                    let then = pop(stack);
                    if pop(stack) != 0.0 { then } else { top }
                }
            };
        }
        stack.truncate(floor);
        top
    }

    /// `width` values at once. `load` fills the lanes of a leaf, given by its place in
    /// [`Self::leaves`], or returns the one value that all lanes share.
    pub fn over<'a>(
        &self,
        lanes: &'a mut Lanes,
        width: usize,
        load: &mut dyn FnMut(usize, &mut [f64]) -> Option<f64>,
    ) -> &'a mut [f64] {
        let mut depth = 0;
        for op in &self.ops {
            match *op {
                Op::Number(value) => lanes.open(&mut depth, width).shared = Some(value),
                Op::Leaf(index) => {
                    let slot = lanes.open(&mut depth, width);
                    slot.shared = load(index, &mut slot.values[..width]);
                }
                Op::Again(at) => {
                    lanes.open(&mut depth, width);
                    if let [below @ .., slot] = &mut lanes.stack[..depth] {
                        slot.shared = below[at].shared;
                        if slot.shared.is_none() {
                            slot.values[..width].copy_from_slice(&below[at].values[..width]);
                        }
                    }
                }
                Op::Unary(op) => {
                    let slot = &mut lanes.stack[depth - 1];
                    match &mut slot.shared {
                        Some(value) => *value = op.apply(*value),
                        None => unary(op, &mut slot.values[..width]),
                    }
                }
                Op::Binary(op) => {
                    // What is beyond the width is of no use, but spares each loop its tail.
                    let padded = if op == Binary::Pow { width } else { width.next_multiple_of(STRIDE) };
                    if let [.., a, b] = &mut lanes.stack[..depth] {
                        match (a.shared, b.shared) {
                            (Some(x), Some(y)) => a.shared = Some(op.apply(x, y)),
                            (Some(x), None) => {
                                std::mem::swap(a, b);
                                onto(op, x, &mut a.values[..padded]);
                            }
                            (None, _) => binary(op, &mut a.values[..padded], b.shared, &b.values),
                        }
                    }
                    depth -= 1;
                }
                Op::If => {
                    if let [.., test, a, b] = &mut lanes.stack[..depth] {
                        select(test.spread(width), a.spread(width), b.spread(width));
                    }
                    depth -= 2;
                }
            }
        }
        lanes.stack[0].spread(width)
    }
}

/// Scratch memory for [`Program::over`].
#[derive(Default)]
pub struct Lanes {
    stack: Vec<Slot>,
}

impl Lanes {
    /// A width at which a program's stack stays in the first-level cache.
    pub const WIDTH: usize = 512;

    #[inline(always)]
    fn open(&mut self, depth: &mut usize, width: usize) -> &mut Slot {
        if self.stack.len() == *depth {
            self.stack.push(Slot::default());
        }
        let slot = &mut self.stack[*depth];
        if slot.values.len() < width {
            slot.values.resize(width.next_multiple_of(STRIDE), 0.0);
        }
        *depth += 1;
        slot
    }
}

#[derive(Default)]
struct Slot {
    /// The value of every lane, in place of `values`.
    shared: Option<f64>,
    values: Vec<f64>,
}

impl Slot {
    fn spread(&mut self, width: usize) -> &mut [f64] {
        if let Some(value) = self.shared.take() {
            self.values[..width].fill(value);
        }
        &mut self.values[..width]
    }
}

/// Runs `$body` with `$op` as a constant, so that each operator gets a loop of its own.
macro_rules! for_each_operator {
    ($op:ident in $kind:ident { $($variant:ident)* } $body:block) => {
        match $op { $($kind::$variant => { let $op = $kind::$variant; $body })* }
    };
}

vectorised! {
    fn unary(op: Unary, values: &mut [f64]) {
        for_each_operator!(op in Unary { Neg Exp Log Sqrt Abs Sign Tanh Sin Cos Floor Round } {
            for value in values {
                *value = op.apply(*value);
            }
        });
    }

    fn binary(op: Binary, left: &mut [f64], shared: Option<f64>, right: &[f64]) {
        for_each_operator!(op in Binary { Add Sub Mul Div Pow Min Max Less LessEqual Greater GreaterEqual Equal NotEqual } {
            match shared {
                Some(b) => for a in left {
                    *a = op.apply(*a, b);
                },
                None => for (a, &b) in left.iter_mut().zip(right) {
                    *a = op.apply(*a, b);
                },
            }
        });
    }

    fn onto(op: Binary, a: f64, right: &mut [f64]) {
        for_each_operator!(op in Binary { Add Sub Mul Div Pow Min Max Less LessEqual Greater GreaterEqual Equal NotEqual } {
            for b in right {
                *b = op.apply(a, *b);
            }
        });
    }

    fn select(test: &mut [f64], then: &[f64], otherwise: &[f64]) {
        for ((test, &a), &b) in test.iter_mut().zip(then).zip(otherwise) {
            *test = if *test != 0.0 { a } else { b };
        }
    }
}
