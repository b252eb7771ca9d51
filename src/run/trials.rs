//! The loop over the batches of a run of trials.

use super::curves::Meter;
use super::keeping::Keeping;
use super::tap::Tap;
use super::{Job, snapshot};
use crate::Result;
use crate::engine::TrialEngine;
use crate::matrix::Matrix;
use crate::model::{Model, Trials};
use crate::recording::{Curves, Period};
use crate::stimulus::Stimulus;

/// About how much memory one batch takes.
pub fn bytes(model: &Model, trials: Trials, stimulus: Option<&Stimulus>) -> f64 {
    let neurons: usize = model.populations.iter().map(|population| population.size).sum();
    24.0 * trials.batch as f64 * (neurons + stimulus.map_or(0, Stimulus::width)) as f64
}

impl Job<'_> {
    pub(super) fn run_trials(&mut self, engine: &mut dyn TrialEngine, trials: Trials) -> Result<Curves> {
        let (model, size) = (self.model, trials.batch as u64);
        let keeping = Keeping::new(self, engine, trials.batches, trials.batch as f64);
        let mut meter = Meter::new(model, trials);
        let mut inputs = Matrix::zeros(trials.batch, self.stimulus.map_or(0, Stimulus::width));
        self.progress.stage("learning", trials.batches);
        for index in 0..trials.batches {
            let period = Period { index, start: trials.start(index * size), stop: trials.start((index + 1) * size) };
            let kept = keeping.keeps(index);
            let logged = kept || model.record.all_spikes;
            if let Some(stimulus) = self.stimulus {
                stimulus.show(index * size, &mut inputs);
            }
            if kept {
                self.writer
                    .begin_kept(period, self.stimulus.map(|_| (index * size, &inputs)), || snapshot(model, engine))?;
            }
            if logged {
                self.writer.list_trials(trials, index, self.stimulus)?;
            }
            meter.before(index, engine);
            engine.batch(
                index,
                &inputs,
                &mut Tap { spikes: logged.then(|| self.writer.sink()), traces: &mut self.traces },
            )?;
            self.writer.check()?;
            meter.after(index, engine, &inputs);
            if kept && model.lca().is_some() {
                let activity = engine.activity(0);
                self.writer.matrix(&format!("{}/codes", period.path()), &activity.spread(&activity.counts))?;
            }
            if kept {
                self.writer.end_kept(period, &snapshot(model, engine))?;
            }
            self.progress.advance(1);
        }
        Ok(meter.into_curves())
    }
}
