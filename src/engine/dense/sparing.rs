//! Leaves out the synapses of the neurons on one side while those are silent, as a [`Silence`] allows.

use super::batch::Batch;
use super::picker::Picker;
use super::silence::{Gap, Silence};
use crate::Result;
use crate::engine::plastic::{Bank, Only};
use crate::rule::{Handler, Side};

pub struct Sparing {
    side: Side,
    is_mutual: bool,
    gaps: Vec<Gap>,
    /// For each neuron, how many trials of this batch its synapses have been through.
    done: Vec<usize>,
}

impl Sparing {
    /// `sizes` has how many neurons there are, by [`Side`].
    pub fn new(silence: &Silence, sizes: [usize; 2], batch: usize) -> Self {
        let &Silence { side, is_mutual, .. } = silence;
        Self { side, is_mutual, gaps: silence.gaps(batch), done: vec![0; sizes[side as usize]] }
    }

    /// Takes the synapses that a trial will step to its start.
    pub fn begin_trial(&mut self, bank: &mut Bank, batch: &Batch, trial: usize, now: f64) -> Result<()> {
        active(batch, self.side, trial).iter().try_for_each(|&neuron| self.catch_up(bank, neuron, trial, now))
    }

    /// Takes all synapses to the end of a batch of so many `trials`.
    pub fn end_batch(&mut self, bank: &mut Bank, trials: usize, now: f64) -> Result<()> {
        (0..self.done.len() as u32).try_for_each(|neuron| self.catch_up(bank, neuron, trials, now))?;
        self.done.fill(0);
        Ok(())
    }

    fn catch_up(&mut self, bank: &mut Bank, neuron: u32, trial: usize, now: f64) -> Result<()> {
        match trial - std::mem::replace(&mut self.done[neuron as usize], trial + 1) {
            0 => Ok(()),
            gap => bank.on_some(Handler::Advance, Only::Of(self.side, &[neuron]), now, &self.gaps[gap]),
        }
    }

    /// The synapses that take part in a trial.
    pub fn only<'n>(&self, picker: &'n mut Picker, batch: &'n Batch, trial: usize) -> Only<'n> {
        if self.is_mutual && few(batch, self.side.other(), trial).is_some() {
            Only::In(picker.between(active(batch, Side::Pre, trial), active(batch, Side::Post, trial)))
        } else {
            Only::Of(self.side, active(batch, self.side, trial))
        }
    }
}

/// The neurons on `side` that spike in a trial.
fn active<'b>(batch: &'b Batch, side: Side, trial: usize) -> &'b [u32] {
    let activity = batch.end(side).activity;
    &activity.neurons[activity.entries(trial)]
}

/// The same, if picking out their synapses is quicker than going through all.
pub fn few<'b>(batch: &'b Batch, side: Side, trial: usize) -> Option<&'b [u32]> {
    Some(active(batch, side, trial)).filter(|neurons| 3 * neurons.len() <= batch.end(side).activity.size)
}
