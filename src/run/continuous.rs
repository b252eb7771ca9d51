//! The loop over the stretches of a continuous run.

use std::time::{Duration, Instant};

use super::keeping::Keeping;
use super::tap::Tap;
use super::{Job, snapshot};
use crate::engine::ContinuousEngine;
use crate::matrix::Matrix;
use crate::recording::{Curves, Period};
use crate::{Error, Result, memory};

/// The engine is paused about this often, to show progress.
const PAUSE: Duration = Duration::from_millis(50);
const PROGRESS_UNITS: f64 = 1e6;

/// A twentieth of a short run, 10 s of a longer one, and a thousandth of a very long one.
fn usual_stretch(duration: f64) -> f64 {
    (duration / 20.0).min(10_000.0).max(duration / 1000.0)
}

impl Job<'_> {
    pub(super) fn run_continuous(&mut self, engine: &mut dyn ContinuousEngine, duration: f64) -> Result<Curves> {
        let model = self.model;
        let stretch = model.record.stretch.unwrap_or(usual_stretch(duration));
        let periods = (duration / stretch - 1e-9).ceil().max(1.0) as u64;
        let hold = model.hold();
        let keeping = Keeping::new(self, engine, periods, hold.map_or(0.0, |hold| stretch / hold));
        let learns = model.projections.iter().any(|projection| projection.learns());
        let mut slice = stretch.min(1.0);
        self.progress.stage("simulating", PROGRESS_UNITS as u64);
        for index in 0..periods {
            let stop = if index + 1 == periods { duration } else { (index + 1) as f64 * stretch };
            let period = Period { index, start: index as f64 * stretch, stop };
            let kept = learns && keeping.keeps(index);
            if kept {
                let input = self.shown_in(period, hold)?;
                self.writer.begin_kept(period, input.as_ref().map(|(first, rows)| (*first, rows)), || {
                    snapshot(model, engine)
                })?;
            }
            let mut now = period.start;
            while now < stop {
                let (until, started) = ((now + slice).max(now.next_up()).min(stop), Instant::now());
                engine.advance(until, &mut Tap { spikes: Some(self.writer.sink()), traces: &mut self.traces })?;
                self.writer.check()?;
                slice = if started.elapsed() < PAUSE { stretch.min(2.0 * slice) } else { slice / 2.0 };
                let units = |time: f64| (time / duration * PROGRESS_UNITS) as u64;
                self.progress.advance(units(until) - units(now));
                now = until;
            }
            if kept {
                self.writer.end_kept(period, &snapshot(model, engine))?;
            }
        }
        Ok(Curves::new())
    }

    /// The position of the first sample that `period` shows, and the samples, with one to spare at each end.
    fn shown_in(&self, period: Period, hold: Option<f64>) -> Result<Option<(u64, Matrix)>> {
        let (Some(stimulus), Some(hold)) = (self.stimulus, hold) else { return Ok(None) };
        let first = ((period.start / hold) as u64).saturating_sub(1);
        let count = (period.stop / hold).ceil() + 1.0 - first as f64;
        memory::check("the input of one `record.stretch`", 4.0 * count * stimulus.width() as f64)
            .map_err(Error::Request)?;
        let mut rows = Matrix::zeros(count as usize, stimulus.width());
        stimulus.show(first, &mut rows);
        Ok(Some((first, rows)))
    }
}
