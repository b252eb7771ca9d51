//! A unit's neurons fire, and the synapses onto them hear it: at once, or later as an echo.

use super::block::Plan;
use super::unit::Unit;
use super::view::View;
use super::wiring::{Inputs, banks};
use crate::Result;
use crate::model::Projection;
use crate::rule::Handler;

impl Unit<'_> {
    /// Looks at the flagged neurons, and fires those that have reached threshold, the highest first.
    #[inline]
    pub fn fire_flagged(&mut self, now: f64) -> Result<()> {
        self.block.examine_flagged(now);
        while !self.block.rising.is_empty() && self.block.ran_away.is_none() {
            self.work_off()?;
            self.block.rising.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(b.1.cmp(&a.1)));
            self.block.rising.dedup();
            while let Some((excess, neuron)) = self.block.rising.pop() {
                self.fire(neuron, now, excess)?;
            }
            // A leaky neuron is refractory now, if only for this instant. One with equations has a new course.
            self.block.flagged.clear();
            self.block.examine_flagged(now);
        }
        Ok(())
    }

    fn fire(&mut self, neuron: u16, now: f64, excess: f64) -> Result<()> {
        let i = usize::from(neuron);
        self.block.counts.get_mut(i).into_iter().for_each(|count| *count += 1.0);
        if !self.learns {
            return self.block.fire(neuron, now, excess);
        }
        self.fetch_column(i);
        self.draw_while_fetching(i, |_, spec| spec.dendritic_delay == 0.0);
        let follows = |spec: &Projection| spec.beat.as_ref().is_some_and(|beat| beat.follows_target);
        let run = |unit: &mut Self, handler: Handler, which: fn(&Projection) -> bool| {
            let view = View {
                crossing: (excess == 0.0 && handler != Handler::Aim).then_some(i),
                ..View::new(&unit.block, &unit.signals, now)
            };
            banks(&mut unit.inputs)
                .filter(|(_, bank)| which(bank.spec()))
                .try_for_each(|(_, bank)| bank.on_columns(handler, &[i], now, &view))
        };
        run(self, Handler::Advance, follows)?;
        run(self, Handler::Post, |spec| spec.dendritic_delay == 0.0)?;
        self.echo(i, now, true);
        let is_fed = banks(&mut self.inputs)
            .any(|(_, bank)| bank.spec().is_analog && (bank.has(Handler::Post) || follows(bank.spec())));
        // Its own statements read its sums as they now are. A leaky neuron's drive changes once its potential is gone.
        if is_fed && self.block.body.is_some() {
            self.feed(i, now);
        }
        self.block.fire(neuron, now, excess)?;
        if is_fed && self.block.body.is_none() {
            self.feed(i, now);
        }
        run(self, Handler::Aim, follows)
    }

    /// Fills the wait for the synapses onto a neuron with drawing noise, which needs no memory.
    #[inline]
    fn draw_while_fetching(&mut self, neuron: usize, which: impl Fn(usize, &Projection) -> bool) {
        let Some(noise) = self.block.noise.as_mut().filter(|_| self.is_large) else { return };
        for (_, bank) in banks(&mut self.inputs).filter(|(projection, bank)| which(*projection, bank.spec())) {
            bank.fetch_onto(neuron, || noise.draw_ahead());
        }
    }

    /// Plans that the synapses onto `neuron` hear its spike: all of them, or only those that hear it late.
    pub fn echo(&mut self, neuron: usize, fired: f64, only_late: bool) {
        for (projection, bank) in banks(&mut self.inputs).filter(|(_, bank)| bank.has(Handler::Post)) {
            let (plan, delay) =
                (Plan::Echo { projection: projection as u32, neuron: neuron as u16 }, bank.spec().dendritic_delay);
            if delay > 0.0 {
                self.block.plan(self.block.timing.add(fired, delay).max(fired.next_up()), plan);
            } else if !only_late {
                self.block.plan(fired, plan);
            }
        }
    }

    pub fn hear_echoes(&mut self, now: f64) -> Result<()> {
        self.work_off()?;
        self.block.look_at(now);
        if let Some(&(first, neuron)) = self.echoes.first() {
            self.draw_while_fetching(neuron, |projection, _| projection == first);
        }
        for (projection, bank) in banks(&mut self.inputs) {
            let targets: Vec<usize> =
                self.echoes.iter().filter(|echo| echo.0 == projection).map(|echo| echo.1).collect();
            if !targets.is_empty() {
                bank.on_columns(Handler::Post, &targets, now, &View::new(&self.block, &self.signals, now))?;
            }
        }
        while let Some((projection, neuron)) = self.echoes.pop() {
            if self.inputs[projection].as_ref().and_then(Inputs::bank).is_some_and(|bank| {
                bank.spec().is_analog
                    && (bank.spec().rule.immediate || bank.spec().sent.is_some())
                    && bank.has_synapses_onto(neuron)
            }) {
                self.feed(neuron, now);
            }
        }
        Ok(())
    }
}
