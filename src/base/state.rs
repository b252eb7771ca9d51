//! The values that an engine shows of itself, for recording.

use crate::base::matrix::Matrix;

/// Numbers at the precision in which the engine holds them.
#[derive(Clone, Debug, PartialEq)]
pub enum Numbers {
    Single(Vec<f32>),
    Double(Vec<f64>),
}

/// What each value of a projection's variable belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Per {
    Synapse,
    /// All the synapses of a neuron at that end.
    Source,
    Target,
    /// A synapse onto one of the neurons that are followed, in the order of the slots.
    Followed,
}

impl Per {
    pub const ALL: [Self; 4] = [Self::Synapse, Self::Source, Self::Target, Self::Followed];

    pub fn name(self) -> &'static str {
        ["synapse", "source", "target", "followed"][self as usize]
    }
}

/// One variable of all the synapses of a projection, or all the neurons of a population.
#[derive(Clone, Debug, PartialEq)]
pub struct Variable {
    pub name: String,
    pub shape: Vec<usize>,
    pub numbers: Numbers,
    pub per: Per,
}

impl Variable {
    pub fn list(name: &str, values: Vec<f64>) -> Self {
        Self { name: name.into(), shape: vec![values.len()], numbers: Numbers::Double(values), per: Per::Synapse }
    }

    pub fn matrix(name: &str, matrix: Matrix) -> Self {
        Self {
            name: name.into(),
            shape: vec![matrix.rows, matrix.columns],
            numbers: Numbers::Single(matrix.values),
            per: Per::Synapse,
        }
    }

    /// What is left of it if only the synapses in these slots are followed.
    pub fn followed(self, slots: &[u32]) -> Self {
        if self.per != Per::Synapse {
            return self;
        }
        let (name, values) = (self.name.clone(), self.into_values());
        Self { per: Per::Followed, ..Self::list(&name, slots.iter().map(|&slot| values[slot as usize]).collect()) }
    }

    pub fn into_values(self) -> Vec<f64> {
        match self.numbers {
            Numbers::Single(values) => values.into_iter().map(f64::from).collect(),
            Numbers::Double(values) => values,
        }
    }

    /// The values with one row for each index of the first dimension.
    pub fn into_matrix(self) -> Matrix {
        let values = match self.numbers {
            Numbers::Single(values) => values,
            Numbers::Double(values) => values.into_iter().map(|value| value as f32).collect(),
        };
        Matrix { rows: self.shape[0], columns: self.shape[1..].iter().product(), values }
    }
}

/// Beside the variables of neurons with equations: when each one's refractory period ends, and
/// `[neuron, ...]` its moving variables at its last knot, and then that knot's time.
pub const RELEASE: &str = "step.release";
pub const KNOTS: &str = "step.knots";

/// What a population has given out at some of its steps.
#[derive(Clone, Debug, Default)]
pub struct Emitted {
    pub times: Vec<f64>,
    /// For each of its emissions, `[time, neuron]`.
    pub values: Vec<Vec<f32>>,
}

impl Emitted {
    pub fn push(&mut self, time: f64, emissions: &[Vec<f32>]) {
        self.times.push(time);
        self.values.resize(emissions.len(), Vec::new());
        self.values.iter_mut().zip(emissions).for_each(|(values, row)| values.extend_from_slice(row));
    }
}
