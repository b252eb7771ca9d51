//! What a bank does in a run of trials.

use super::store::{CHANGE, OWN, WEIGHT};
use super::{Bank, Only, Row, Span, State, World, on_event, script};
use crate::Result;
use crate::rule::{Handler, Home, Var};

impl Bank<'_> {
    /// Starts the variables afresh, as a trial begins.
    pub fn restart(&mut self, now: f64) {
        self.restart_some(Only::All, now);
    }

    /// The same, where what synapses have for themselves starts at 0, and has left that `only` at some.
    pub fn restart_some(&mut self, only: Only, now: f64) {
        let Self { site, state: State { store, waiting: zeros, .. }, .. } = self;
        let is_all = matches!(only, Only::All);
        store.restart(now, |home| is_all || home != Home::Synapse);
        for (cell, own) in (OWN..).zip(&site.spec.own) {
            if !is_all && own.restarts && store.cells[cell].home == Home::Synapse {
                let _ = site.cover_some(Home::Synapse, only, &mut |span| {
                    zeros.clear();
                    zeros.resize(span.count, 0.0);
                    if span.count > 0 {
                        store.store(cell, span, zeros);
                    }
                    Ok(())
                });
            }
        }
        self.state.store.arrived.fill(0.0);
        self.state.store.input.fill(0.0);
    }

    /// Runs `handler` for one event, at a part of its row or column. The bank must not be entangled.
    pub fn on_part(&mut self, handler: Handler, part: Span, now: f64, world: &dyn World) -> Result<()> {
        on_event(&self.site, &mut self.state, (handler, now, false), &[part], |part| *part, |_, _| false, world)
    }

    /// Calls `visit` with each record, and its source and target.
    pub fn for_each(&self, visit: impl FnMut(usize, usize, usize)) {
        self.site.for_each(visit);
    }

    /// From now on it keeps `pre.count` itself, if its rule reads that. Its delays must be alike.
    pub fn keep_count(&mut self) {
        if self.site.spec.rule.reads(Var::PRE_COUNT) {
            self.state.store.arrived = vec![0.0; self.fan().sources()];
        }
    }

    #[inline]
    pub fn count(&mut self, rows: &[Row]) {
        let arrived = &mut self.state.store.arrived;
        rows.iter().take(if arrived.is_empty() { 0 } else { usize::MAX }).for_each(|row| arrived[row.0] += 1.0);
    }

    /// Adds the mean of the changes that have waited, runs `on_batch`, and applies the bounds and levels.
    pub fn end_batch(&mut self, trials: usize, now: f64, world: &dyn World) -> Result<()> {
        let spec = self.site.spec;
        if !spec.learns() {
            return Ok(());
        }
        if !spec.rule.immediate {
            let (changes, stride) = self.state.store.column_mut(CHANGE);
            let changes: Vec<f64> = changes.iter_mut().step_by(stride).map(std::mem::take).collect();
            let (weights, stride) = self.state.store.column_mut(WEIGHT);
            weights
                .iter_mut()
                .step_by(stride)
                .zip(changes)
                .for_each(|(weight, change)| *weight += change / trials as f64);
        }
        self.on_all(Handler::Batch, now, world)?;
        let Self { site, state, .. } = self;
        state.run_on_all(
            site,
            &script::settling(Var::Weight, Home::Synapse, Handler::Batch),
            &|visit| site.cover(Home::Synapse, visit),
            world,
        )
    }

    /// Sets the input at a trial's start.
    pub fn take_input(&mut self, input: &[f32]) {
        self.state.store.input.copy_from_slice(input);
    }

    /// Sets each weight from its source and its target.
    pub fn set_weights(&mut self, weight: impl Fn(usize, usize) -> f64) {
        let (weights, stride) = self.state.store.column_mut(WEIGHT);
        self.site.for_each(|record, source, target| weights[record * stride] = weight(source, target));
    }

    /// Hands over the change that waits at each source and target.
    pub fn take_changes(&mut self, mut take: impl FnMut(usize, usize, f64)) {
        let (changes, stride) = self.state.store.column_mut(CHANGE);
        self.site
            .for_each(|record, source, target| take(source, target, std::mem::take(&mut changes[record * stride])));
    }

    /// What each `Var::Shared` was last set to.
    pub fn noted(&self) -> &[Vec<f32>] {
        &self.state.noted
    }
}
