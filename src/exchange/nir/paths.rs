//! Multiplies out the Linear, Affine and Delay nodes between populations.

use std::collections::BTreeMap;

use super::graph::{Fields, Graph};

const MOST_STEPS: usize = 200_000_000;
const MOST_DEPTH: usize = 200;

/// What one channel carries: a constant, and the weighted outputs of populations.
#[derive(Clone, Debug, Default)]
pub struct Channel<'a> {
    pub bias: f64,
    /// The weight by population, neuron, and the bits of the delay.
    pub terms: BTreeMap<(&'a str, usize, u64), f64>,
}

impl<'a> Channel<'a> {
    fn add(&mut self, other: &Self, weight: f64, delay: f64) {
        self.bias += weight * other.bias;
        for (&(population, neuron, before), factor) in &other.terms {
            *self.terms.entry((population, neuron, (f64::from_bits(before) + delay).to_bits())).or_default() +=
                weight * factor;
        }
    }
}

/// How many channels leave a population.
pub fn size(node: &Fields) -> Option<usize> {
    match node.kind() {
        "Input" => node.values("shape").map(|shape| shape.iter().product::<f64>() as usize),
        "LIF" | "CubaLIF" => node.values("v_threshold").map(<[f64]>::len),
        _ => None,
    }
    .filter(|size| (1..=10_000_000).contains(size))
}

pub struct Paths<'a> {
    pub graph: &'a Graph,
    steps: usize,
}

impl<'a> Paths<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        Self { graph, steps: 0 }
    }

    fn spend(&mut self, steps: usize) -> Result<(), String> {
        self.steps += steps;
        if self.steps > MOST_STEPS { Err("multiplied out, the graph has too many paths".into()) } else { Ok(()) }
    }

    /// The sum of all that flows into a node that has `width` inputs.
    pub fn into(&mut self, name: &str, width: usize, depth: usize) -> Result<Vec<Channel<'a>>, String> {
        let (graph, mut total) = (self.graph, vec![Channel::default(); width]);
        self.spend(100 + width)?;
        for [from, _] in graph.edges.iter().filter(|[_, to]| to == name) {
            let channels = self.out_of(from, depth + 1)?;
            if channels.len() != width {
                return Err(format!("`{from}` has {} outputs, and `{name}` has {width} inputs", channels.len()));
            }
            total.iter_mut().zip(&channels).for_each(|(sum, channel)| sum.add(channel, 1.0, 0.0));
        }
        Ok(total)
    }

    fn out_of(&mut self, name: &'a str, depth: usize) -> Result<Vec<Channel<'a>>, String> {
        let node = self.graph.nodes.get(name).ok_or(format!("an edge starts at `{name}`, which is no node"))?;
        let lacks = |field: &str| format!("the {} node `{name}` has no usable `{field}`", node.kind());
        if depth > MOST_DEPTH {
            return Err(format!("`{name}` is in a loop that has no neurons in it"));
        }
        match node.kind() {
            "Linear" | "Affine" => {
                let Some((&[rows, columns @ (1..)], weights)) = node.array("weight") else {
                    return Err(lacks("weight"));
                };
                let biases = node.values("bias").map_or(vec![0.0; rows], <[f64]>::to_vec);
                let inputs = self.into(name, columns, depth)?;
                let mut outputs: Vec<Channel> =
                    biases.into_iter().map(|bias| Channel { bias, ..Channel::default() }).collect();
                for (output, row) in outputs.iter_mut().zip(weights.chunks(columns)) {
                    for (input, &weight) in inputs.iter().zip(row).filter(|(_, weight)| **weight != 0.0) {
                        self.spend(input.terms.len())?;
                        output.add(input, weight, 0.0);
                    }
                }
                if outputs.len() == rows { Ok(outputs) } else { Err(lacks("bias")) }
            }
            "Delay" => {
                let delays = node
                    .values("delay")
                    .filter(|delays| delays.iter().all(|&delay| delay >= 0.0))
                    .ok_or_else(|| lacks("delay"))?;
                let delayed = |(input, &delay): (&Channel<'a>, &f64)| {
                    let mut output = Channel::default();
                    output.add(input, 1.0, delay);
                    output
                };
                Ok(self.into(name, delays.len(), depth)?.iter().zip(delays).map(delayed).collect())
            }
            _ => {
                let one = |neuron| Channel { bias: 0.0, terms: [((name, neuron, 0), 1.0)].into() };
                Ok((0..size(node).ok_or_else(|| lacks("size"))?).map(one).collect())
            }
        }
    }
}
