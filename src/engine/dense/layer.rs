//! The spikes and potentials of a batch, in a single layer.

use rayon::prelude::*;

use super::GRAIN;
use super::batch::Scene;
use super::learn::Weights;
use super::potentials::{self, Arrivals};
use super::race::{Constants, Race, Trial};
use super::sheet::Sheet;
use crate::Result;
use crate::engine::compiled::Clock;
use crate::engine::{Sink, limits};
use crate::model::{Lif, Model, Trials};
use crate::network::Values;

pub struct Layer<'a> {
    model: &'a Model,
    trials: Trials,
    constants: Constants,
    outcomes: Vec<Trial>,
    pub arrivals: Option<Arrivals>,
}

impl<'a> Layer<'a> {
    pub fn new(model: &'a Model, lif: &Lif<Values>, trials: Trials, lateral: Option<&Weights>) -> Self {
        Self {
            model,
            trials,
            constants: Constants::new(model, lif, trials.trial),
            outcomes: vec![Trial::default(); trials.batch],
            arrivals: lateral.and_then(|lateral| Arrivals::new(&lateral.rule, lateral.matrix.rows)),
        }
    }

    /// Runs the trials from number `first` on. The sheet has its analog drive.
    pub fn run(&mut self, first: u64, sheet: &mut Sheet, lateral: Option<&Weights>, sink: &mut dyn Sink) -> Result<()> {
        let (lateral, start) =
            (lateral.map(|lateral| &lateral.matrix), |trial: usize| self.trials.start(first + trial as u64));
        sheet.add_bias();
        let race = Race::new(self.constants, &sheet.thresholds, lateral);
        let trials = self.outcomes.par_iter_mut().zip(sheet.drive.values.par_chunks(sheet.drive.columns));
        trials.with_min_len(GRAIN.div_ceil(sheet.drive.columns)).for_each(|(outcome, drive)| race.run(drive, outcome));
        sheet.activity.clear();
        let scene = Scene {
            constants: self.constants,
            outcomes: &self.outcomes,
            drive: &sheet.drive,
            thresholds: &sheet.thresholds,
            lateral,
        };
        let wants_spikes = sink.wants_spikes();
        for (trial, outcome) in self.outcomes.iter().enumerate() {
            if outcome.spikes.len() > self.constants.most_spikes {
                return Err(limits::runaway(self.model, 0, start(trial)));
            }
            sheet.spikes += outcome.spikes.len() as u64;
            sheet.activity.push(outcome.active.iter().copied());
            for &(neuron, s) in outcome.spikes.iter().take_while(|_| wants_spikes) {
                sink.spike(0, (start(trial) + self.constants.time(s)).min(start(trial + 1).next_down()), neuron);
            }
            while let Some(time) = sink.sample_due().filter(|&time| time < start(trial + 1)) {
                sink.sample(&|_, _, neuron| potentials::at(&scene, trial, neuron, time - start(trial)));
            }
        }
        potentials::at_end(&scene, &mut sheet.u_end, &mut sheet.u_mean);
        if let Some(arrivals) = &mut self.arrivals {
            arrivals.gather(&scene, |trial| Clock { now: start(trial), duration: self.model.schedule.duration() });
        }
        Ok(())
    }
}
