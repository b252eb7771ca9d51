//! Evaluates an expression over a span of synapses.

use std::cell::RefCell;

use rustc_hash::FxHashMap;

use super::World;
use super::site::Site;
use super::span::{Index, Span};
use super::store::{OWN, Store, WEIGHT};
use crate::base::vector::vectorised;
use crate::rule::{Draw, Field, Home, Lanes, Leaf, Program, Side, Var};

/// Memory to work in.
#[derive(Default)]
pub struct Scratch {
    lanes: Lanes,
    stack: Vec<f64>,
    one: [f64; 1],
}

/// Sums that are known, by the address of their leaf and the neuron.
pub type Sums = RefCell<FxHashMap<(usize, usize), f64>>;

#[derive(Clone, Copy)]
pub struct Reader<'a> {
    pub site: &'a Site<'a>,
    pub store: &'a Store,
    pub world: &'a dyn World,
    pub sums: &'a Sums,
}

vectorised! {
    fn draw_all(lanes: &mut [f64], draw: Draw, key: u64, slots: &[u32]) {
        for (lane, &slot) in lanes.iter_mut().zip(slots) {
            *lane = draw.of(key, slot as usize);
        }
    }
}

impl Reader<'_> {
    #[inline]
    pub fn evaluate<'s>(&self, program: &Program, span: &Span, scratch: &'s mut Scratch) -> &'s mut [f64] {
        if span.count > 1 {
            return program.over(&mut scratch.lanes, span.count, &mut |leaf, lanes| {
                self.load(&program.leaves()[leaf], span, lanes)
            });
        }
        scratch.one[0] = program.once(&mut scratch.stack, |leaf, _| {
            let mut lane = [0.0];
            self.load(leaf, span, &mut lane).unwrap_or(lane[0])
        });
        &mut scratch.one
    }

    #[inline]
    fn load(&self, leaf: &Leaf, span: &Span, lanes: &mut [f64]) -> Option<f64> {
        let var = match leaf {
            Leaf::Var(var) => *var,
            Leaf::Sum(side, _, inner) => return span.end(*side).load(lanes, |neuron| self.sum(*side, inner, neuron)),
        };
        let over = if var == Var::Progress { self.site.model.schedule.duration() } else { 1.0 };
        match (var, span.moments) {
            (Var::Weight, _) => return self.store.load(WEIGHT, span, lanes),
            (Var::Own(variable), _) => return self.store.load(OWN + variable, span, lanes),
            (Var::X, _) => return span.end(Side::Pre).gather(lanes, &self.store.input),
            (Var::Random(draw), None) if matches!(span.at(Home::Synapse), Index::From(_)) => {
                draw_all(
                    lanes,
                    draw,
                    draw.key(self.site.draws, self.store.now),
                    &self.site.slots()[span.at(Home::Synapse).at(0)..],
                );
            }
            (Var::Random(draw), moments) => {
                let key = |time| draw.key(self.site.draws, time);
                let (now, places) = (key(self.store.now), span.at(Home::Synapse));
                for (lane, value) in lanes.iter_mut().enumerate() {
                    *value = draw.of(
                        moments.map_or(now, |moments| key(moments.times[lane])),
                        self.site.slots()[places.at(lane)] as usize,
                    );
                }
            }
            (Var::PRE_COUNT, _) if !self.store.arrived.is_empty() => {
                return span.end(Side::Pre).gather(lanes, &self.store.arrived);
            }
            (Var::Autapse, _) if !self.site.spec.is_recurrent() => return Some(0.0),
            (Var::Autapse, _) => {
                let (first, [pre, post]) =
                    (self.site.fan.range.start, [Side::Pre, Side::Post].map(|side| span.end(side)));
                lanes
                    .iter_mut()
                    .enumerate()
                    .for_each(|(lane, is)| *is = f64::from(pre.at(lane) == first + post.at(lane)));
            }
            (Var::Time | Var::Progress, None) => return Some(self.store.now / over),
            (Var::Time | Var::Progress, Some(moments)) => {
                lanes.iter_mut().zip(moments.times).for_each(|(lane, time)| *lane = time / over)
            }
            (Var::Neuron(Side::Post, Field::U), Some(moments)) => lanes.copy_from_slice(moments.potentials),
            _ => return self.world.load(var, span, lanes),
        }
        None
    }

    fn sum(&self, side: Side, inner: &Program, neuron: usize) -> f64 {
        let key = (std::ptr::from_ref(inner).addr(), neuron);
        if let Some(&known) = self.sums.borrow().get(&key) {
            return known;
        }
        let siblings = self.site.siblings(side, neuron);
        let sum = if siblings.count == 0 {
            0.0
        } else {
            self.evaluate(inner, &siblings, &mut Scratch::default()).iter().sum()
        };
        self.sums.borrow_mut().insert(key, sum);
        sum
    }
}
