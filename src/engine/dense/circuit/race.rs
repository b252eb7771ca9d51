//! A trial in which every spike lands at once, and nothing else happens.
//!
//! It needs no agenda, and follows only the neurons that may fire. Amplitudes, hurdles and keys are
//! those of [`super::state`], but times are counted from the trial's start.

use super::state::{Excess, Kind, hurdle, is_safe};
use super::trial::Setting;
use super::{Outcome, Spike};
use crate::base::lanes::*;
use crate::base::time::{later, sooner};
use crate::base::vector::exp_inline;
use crate::engine::dense::candidates;

/// A projection between two teams.
struct Route<'a> {
    to: usize,
    columns: usize,
    weights: &'a [f32],
    /// Only a jump upwards can end exactly on a threshold. Where there is none, this is empty.
    remainders: &'a [f32],
    sign: f64,
}

/// One population with membranes.
struct Team<'a> {
    population: usize,
    kind: &'a Kind<'a>,
    tau: f64,
    /// By how much `s` grows over a refractory period, and over the trial.
    pause: f64,
    end: f64,
    /// A neuron whose drive is not above this cannot fire.
    bars: Vec<f32>,
    routes: Vec<Route<'a>>,
}

/// What is the same in every trial of a batch.
pub struct Race<'a> {
    setting: &'a Setting<'a>,
    teams: Vec<Team<'a>>,
}

/// The candidates of one team in one trial, padded to whole vectors.
#[derive(Default)]
pub struct Field {
    neurons: Vec<u16>,
    levels: Vec<f64>,
    amplitudes: Vec<f64>,
    inverses: Vec<f64>,
    /// One that is refractory has the amplitude of its release already. Its hurdle is infinite, and its gain 0, not 1.
    hurdles: Vec<f64>,
    gains: Vec<f64>,
    counts: Vec<u32>,
    /// Each spike's candidate, its hurdle, and the `s` of its release; and how many have been released.
    held: Vec<(usize, f64, f64)>,
    released: usize,
    /// The weights and the remainders of a spike, by candidate.
    rows: [Vec<f32>; 2],
    /// Whether all neurons are candidates, and whether any drifts to threshold.
    is_complete: bool,
    can_drift: bool,
    /// The time that `s` is for.
    at: f64,
    s: f64,
    /// The least key, and its time.
    low: f64,
    next: f64,
    /// Whether those have to be worked out again, and whether a candidate may be above threshold.
    is_stale: bool,
    may_fire: bool,
}

fn bar(kind: &Kind, neuron: usize) -> f32 {
    let (threshold, level) = (kind.thresholds[neuron], kind.lif.rest.get(neuron) + kind.lif.drive.get(neuron));
    let doubt = 1e-6 * (1.0 + threshold.abs() + level.abs());
    match kind.traits.is_excited || kind.lif.start(neuron) >= threshold - doubt {
        true => f32::NEG_INFINITY,
        false => (threshold - level - doubt) as f32,
    }
}

impl<'a> Race<'a> {
    /// Nothing if the network has generators, delays, potentials that are read, or a rule that needs its events.
    pub fn new(setting: &'a Setting<'a>) -> Option<Self> {
        let route = |&projection: &usize| {
            let (link, weights) = (&setting.links[projection], &setting.weights[projection]);
            let to = setting.places[link.to].filter(|_| link.delays.same() == Some(0.0))?;
            let remainders = if setting.kinds[to].1.traits.is_excited { &weights.remainder[..] } else { &[] };
            let (columns, sign) = (weights.matrix.columns, weights.spec.sign());
            Some(Route { to, columns, weights: &weights.matrix.values, remainders, sign })
        };
        let team = |(population, kind): &'a (usize, Kind)| {
            Some(Team {
                population: *population,
                kind,
                tau: kind.lif.tau.same()?,
                pause: kind.traits.pause.filter(|_| !kind.traits.is_watched)?,
                end: kind.traits.ends.same()?,
                routes: setting.leaving[*population].iter().map(route).collect::<Option<_>>()?,
                bars: (0..kind.thresholds.len()).map(|neuron| bar(kind, neuron)).collect(),
            })
        };
        if setting.places.contains(&None) || setting.links.iter().any(|link| link.is_logged) {
            return None;
        }
        Some(Self { setting, teams: setting.kinds.iter().map(team).collect::<Option<_>>()? })
    }

    /// Runs row `row` of the batch, from `start` to `end`. Gives up, and returns false, if a neuron
    /// is reset to its threshold or above: it would fire as it is released.
    pub fn run(&self, fields: &mut Vec<Field>, outcome: &mut Outcome, (row, span): (usize, [f64; 2])) -> bool {
        fields.resize_with(self.teams.len(), Field::default);
        outcome.clear(self.teams.len());
        run(self, fields, outcome, row, span)
    }
}

impl Field {
    #[inline(always)]
    fn enter<S: Simd>(&mut self, simd: S, team: &Team, drive: &[f32]) {
        let count = candidates::list(simd, drive, &team.bars, &mut self.neurons);
        let (padded, Kind { lif, thresholds, .. }) = (self.neurons.len(), team.kind);
        let lists = [
            (&mut self.levels, 0.0),
            (&mut self.amplitudes, 0.0),
            (&mut self.inverses, f64::NAN),
            (&mut self.hurdles, f64::INFINITY),
            (&mut self.gains, 1.0),
        ];
        for (list, padding) in lists {
            list.clear();
            list.resize(padded, padding);
        }
        (self.is_complete, self.can_drift) = (count == drive.len(), false);
        for (place, neuron) in self.neurons[..count].iter().map(|&neuron| usize::from(neuron)).enumerate() {
            let level = f64::from(drive[neuron]) + lif.drive.get(neuron) + lif.rest.get(neuron);
            (self.levels[place], self.amplitudes[place]) = (level, lif.start(neuron) - level);
            (self.hurdles[place], self.inverses[place]) = hurdle(thresholds[neuron], level);
            self.can_drift |= thresholds[neuron] < level;
        }
        self.counts.clear();
        self.counts.resize(padded, 0);
        self.rows.iter_mut().for_each(|row| row.resize(padded, 0.0));
        self.held.clear();
        (self.released, self.at, self.s, self.low, self.is_stale) = (0, 0.0, 1.0, f64::INFINITY, true);
    }

    #[inline(always)]
    fn move_to(&mut self, now: f64, s: f64) {
        (self.at, self.s) = (now, s);
        while let Some(&(place, hurdle, _)) = self.held.get(self.released).filter(|(.., release)| *release <= s) {
            (self.hurdles[place], self.gains[place]) = (hurdle, 1.0);
            self.released += 1;
        }
    }

    /// Works out `low` and `may_fire`.
    #[inline(always)]
    fn look<S: Simd>(&mut self, simd: S, team: &Team) {
        let (amplitudes, never) = (self.amplitudes.as_chunks().0, f64x8::splat(simd, f64::INFINITY));
        if self.can_drift {
            let mut lowest = never;
            for (c, inverses) in amplitudes.iter().zip(self.inverses.as_chunks().0) {
                let keys = load(simd, c) * load(simd, inverses);
                lowest = keys.simd_lt(lowest).select(keys, lowest);
            }
            self.low = lowest.reduce_min();
        }
        (self.is_stale, self.may_fire) = (false, self.low <= self.s * (1.0 + 1e-9));
        if team.kind.traits.is_excited || self.at == 0.0 {
            let mut room = never;
            for (c, hurdles) in amplitudes.iter().zip(self.hurdles.as_chunks().0) {
                room = room.min(load(simd, hurdles) * self.s - load(simd, c));
            }
            self.may_fire = room.simd_le(0.0).any_true();
        }
    }

    /// By how much the first of the highest candidates is above threshold, if any is, and its place.
    #[inline(always)]
    fn highest<S: Simd>(&self, simd: S, team: &Team) -> Option<(Excess, usize)> {
        // Nearly always there is one, and then the sum of their places is the last.
        let none = f64x8::splat(simd, 0.0);
        let mut places = load(simd, &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0]);
        let (mut last, mut total) = (none, none);
        for (c, hurdles) in self.amplitudes.as_chunks().0.iter().zip(self.hurdles.as_chunks().0) {
            let found = load(simd, c).simd_ge(load(simd, hurdles) * self.s).select(places, none);
            (last, total, places) = (last.max(found), total + found, places + LANES as f64);
        }
        let (last, total) = (last.reduce_max(), total.reduce_sum());
        let last_place = (last as u32 as usize).checked_sub(1)?;
        let mut highest = None;
        for place in if total == last { last_place } else { 0 }..last_place + 1 {
            if self.amplitudes[place] >= self.hurdles[place] * self.s {
                let threshold = team.kind.thresholds[usize::from(self.neurons[place])];
                Excess::of(self.amplitudes[place] / self.s, threshold, self.levels[place])
                    .challenge(place, &mut highest);
            }
        }
        highest
    }

    /// Returns the neuron, unless it is reset to its threshold or all but.
    #[inline(always)]
    fn fire(&mut self, team: &Team, place: usize) -> Option<usize> {
        let (neuron, release) = (usize::from(self.neurons[place]), self.s * team.pause);
        let height = team.kind.lif.reset.as_ref()?.get(neuron) - self.levels[place];
        let hurdle = std::mem::replace(&mut self.hurdles[place], f64::INFINITY);
        (self.amplitudes[place], self.gains[place], self.is_stale) = (height * release, 0.0, true);
        self.counts[place] += 1;
        self.held.push((place, hurdle, release));
        is_safe(height, hurdle).then_some(neuron)
    }

    #[inline(always)]
    fn jump<S: Simd>(&mut self, simd: S, route: &Route, source: usize) {
        // Where all neurons are candidates, a row is read as it is, and the start of the next is its padding.
        let entries = source * route.columns..source * route.columns + self.neurons.len();
        let is_whole = self.is_complete && entries.end <= route.weights.len();
        let mut rows = [route.weights, route.remainders];
        for (row, copy) in rows.iter_mut().zip(&mut self.rows) {
            if is_whole || row.is_empty() {
                *row = row.get(entries.clone()).unwrap_or_default();
            } else {
                candidates::gather(simd, (row, route.columns), source, &self.neurons, copy);
                *row = copy;
            }
        }
        let (scale, mut remainders) = (route.sign * self.s, rows[1].as_chunks().0.iter());
        let candidates = self.amplitudes.as_chunks_mut().0.iter_mut().zip(self.gains.as_chunks().0);
        for ((c, gains), weights) in candidates.zip(rows[0].as_chunks().0) {
            let mut weights = widened(simd, weights);
            if let Some(remainders) = remainders.next() {
                weights += widened(simd, remainders);
            }
            (load(simd, c) + weights * load(simd, gains) * scale).store_array(c);
        }
        self.is_stale = true;
    }
}

in_lanes! {
    fn run(simd, race: &Race, fields: &mut [Field], outcome: &mut Outcome, row: usize, span: [f64; 2]) -> bool {
        let (teams, mut now, [start, end]) = (&race.teams[..], 0.0, span);
        for (field, team) in fields.iter_mut().zip(teams) {
            field.enter(simd, team, race.setting.sheets[team.population].drive.row(row));
        }
        while outcome.ran_away.is_none() {
            let mut highest = None;
            for (index, (field, team)) in fields.iter_mut().zip(teams).enumerate() {
                if field.is_stale {
                    field.look(simd, team);
                }
                if field.may_fire {
                    match field.highest(simd, team) {
                        Some((excess, place)) => excess.challenge((index, place), &mut highest),
                        None => field.may_fire = false,
                    }
                }
            }
            let Some((_, (index, place))) = highest else {
                let mut next = f64::INFINITY;
                for (field, team) in fields.iter_mut().zip(teams) {
                    field.next = if field.low < team.end { later(team.tau * field.low.ln(), now) } else { f64::INFINITY };
                    next = sooner(field.next, next);
                }
                if next == f64::INFINITY {
                    break;
                }
                now = next;
                for field in fields.iter_mut().filter(|field| field.next == now) {
                    // If it is there already, rounding has kept its neuron below threshold.
                    field.move_to(now, if field.at == now { later(field.low, field.s.next_up()) } else { field.low });
                    field.may_fire = true;
                }
                continue;
            };
            let (team, time) = (&teams[index], sooner(start + now, end.next_down()));
            let Some(neuron) = fields[index].fire(team, place) else { return false };
            outcome.spikes.push(Spike { time, population: team.population as u32, neuron: neuron as u32 });
            if fields[index].held.len() > team.kind.traits.most_spikes {
                outcome.ran_away = Some((team.population, time));
            }
            for route in &team.routes {
                let (s, field, tau) = (fields[index].s, &mut fields[route.to], teams[route.to].tau);
                if field.at != now {
                    // With the very same `s`, like neurons of two populations cross together.
                    field.move_to(now, if tau == team.tau { s } else { exp_inline(now / tau) });
                }
                field.jump(simd, route, neuron);
            }
        }
        for (field, team) in fields.iter().zip(teams) {
            candidates::tally(&field.neurons, &field.counts, &mut outcome.active[team.population]);
            outcome.totals[team.population] = field.held.len();
        }
        true
    }
}
