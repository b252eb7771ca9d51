//! The values of a projection's variables, each kept once for all the synapses that share it.
//!
//! A trace is kept as its value when it was last written, and the growth `exp((time − base) / tau)`
//! of that moment. Reading it takes the growth of now: one `exp` for all the synapses of a spike.
//! At the moment of a write, it reads back exactly.

use std::ops::Range;

use super::amplitudes::Amplitudes;
use super::fetch::{Wanted, fetch, fetching};
use super::nudge::{Nudge, nudge_all};
use super::span::{Index, Span};
use crate::base::cache;
use crate::base::vector::{exp, exp_inline, vectorised};
use crate::engine::saved::{Restored, Saved};
use crate::model::{Course, Projection};
use crate::rule::{Flow, Home};

/// The base moves on after so many time constants, so that no growth loses digits.
const EPOCH: f64 = 16.0;
/// A growth below this is set to 0, before it becomes so small that arithmetic slows down.
const NEGLIGIBLE: f64 = 1e-200;

/// The cells that every store has. The projection's own variables follow.
pub const WEIGHT: usize = 0;
pub const CHANGE: usize = 1;
pub const OWN: usize = 2;

/// Where one variable is, in the records of its home.
#[derive(Clone, Copy, Debug)]
pub struct Cell {
    pub home: Home,
    table: usize,
    offset: usize,
    /// For one that decays, its pace. Its growth is then in the next place of the record.
    pace: Option<usize>,
    follows_input: bool,
    /// Where it settles, if it does not follow the input.
    goal: f64,
}

impl Cell {
    fn settles_at_zero(self) -> bool {
        !self.follows_input && self.goal == 0.0
    }
}

/// One time constant.
#[derive(Clone, Debug)]
struct Pace {
    tau: f64,
    base: f64,
    /// The growth now and its inverse, and the same for each lane of a span with moments.
    now: [f64; 2],
    lanes: Vec<[f64; 2]>,
}

#[derive(Clone, Debug, Default)]
struct Table {
    stride: usize,
    values: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct Store {
    pub cells: Vec<Cell>,
    /// By [`Home`]. Where the cells of synapses are kept apart, each has a table of its own after those.
    tables: Vec<Table>,
    /// By cell.
    amplitudes: Vec<Amplitudes>,
    paces: Vec<Pace>,
    pub now: f64,
    /// When the first base is due to move on.
    pub expiry: f64,
    /// The analog input now, if that is the source.
    pub input: Vec<f32>,
    /// The spikes of each source that have arrived in this trial, if the bank counts them itself.
    pub arrived: Vec<f32>,
    /// The cells that a trial starts from other values than a trace's 0, with those.
    firsts: Vec<(usize, Vec<f64>)>,
}

#[inline(always)]
fn decayed(value: f64, then: f64, [growth, inverse]: [f64; 2]) -> f64 {
    if then == growth { value } else { value * then * inverse }
}

vectorised! {
    fn grow(times: &[f64], base: f64, tau: f64, lanes: &mut [[f64; 2]]) {
        for (lane, time) in lanes.iter_mut().zip(times) {
            let growth = exp_inline((time - base) / tau);
            *lane = [growth, 1.0 / growth];
        }
    }
}

impl Store {
    /// `counts` has how many records there are of each home. `is_apart` gives each cell of the synapses a table of its own.
    pub fn new(spec: &Projection, flow: &Flow, counts: [usize; 4], is_apart: bool) -> Self {
        let (mut tables, mut paces) = (vec![Table::default(); Home::ALL.len()], Vec::<Pace>::new());
        let mut add = |home: Home, initial: f64, course: Course| {
            let table = if home == Home::Synapse && is_apart { tables.len() } else { home as usize };
            tables.resize(tables.len().max(table + 1), Table::default());
            let record = &mut tables[table].values;
            let offset = record.len();
            record.extend([initial].into_iter().chain(course.tau().map(|_| 1.0)));
            let pace = course.tau().map(|tau| {
                paces.iter().position(|pace| pace.tau == tau).unwrap_or_else(|| {
                    paces.push(Pace { tau, base: 0.0, now: [1.0; 2], lanes: Vec::new() });
                    paces.len() - 1
                })
            });
            Cell { home, table, offset, pace, follows_input: matches!(course, Course::Lowpass(_)), goal: course.goal() }
        };
        let weight = add(Home::Synapse, 0.0, Course::Stays);
        let waits = spec.learns() && !spec.rule.immediate;
        let mut cells = vec![weight, if waits { add(Home::Synapse, 0.0, Course::Stays) } else { weight }];
        cells.extend(
            spec.own.iter().zip(&flow.own).map(|(own, &home)| add(home, own.first.same().unwrap_or(0.0), own.course)),
        );
        for (table, count) in
            tables.iter_mut().zip(counts.into_iter().chain(std::iter::repeat(counts[Home::Synapse as usize])))
        {
            *table = Table { stride: table.values.len(), values: table.values.repeat(count) };
        }
        let input = vec![0.0; if spec.is_analog { counts[Home::Source as usize] } else { 0 }];
        let mut store = Self {
            amplitudes: vec![Amplitudes::default(); cells.len()],
            cells,
            tables,
            paces,
            now: 0.0,
            expiry: 0.0,
            input,
            firsts: Vec::new(),
            arrived: Vec::new(),
        };
        store.renew();
        store
    }

    /// Sets the first values that differ. `each` calls its argument with the record and the value of each synapse, for one variable.
    pub fn begin(&mut self, spec: &Projection, each: impl Fn(usize, Home, &mut dyn FnMut(usize, f64))) {
        for (variable, own) in spec.own.iter().enumerate() {
            let home = self.cells[OWN + variable].home;
            let (values, stride) = self.column_mut(OWN + variable);
            if own.first.same().is_none() {
                each(variable, home, &mut |record, first| values[record * stride] = first);
            }
            if own.restarts && (own.course == Course::Stays || own.first.same() != Some(0.0)) {
                let firsts = values.iter().step_by(stride).copied().collect();
                self.firsts.push((OWN + variable, firsts));
            }
        }
        self.renew();
    }

    /// Works out what follows from the bases and the records.
    fn renew(&mut self) {
        for (cell, Amplitudes { values: amplitudes, written, fresh }) in self.cells.iter().zip(&mut self.amplitudes) {
            if cell.pace.is_some() && cell.settles_at_zero() && cell.home != Home::Synapse {
                let table = &self.tables[cell.table];
                let pairs = table.values.chunks_exact(table.stride).map(|record| &record[cell.offset..]);
                amplitudes.clear();
                fresh.clear();
                amplitudes.extend(pairs.clone().map(|pair| pair[0] * pair[1]));
                *written = pairs.fold(0.0, |last, pair| pair[1].max(last));
            }
        }
        self.set_expiry();
    }

    fn set_expiry(&mut self) {
        self.expiry = self.paces.iter().map(|pace| pace.base + EPOCH * pace.tau).fold(f64::INFINITY, f64::min);
    }

    /// The value and the growth in every record of each cell that decays at `pace`, in some homes.
    fn each_at_pace(&mut self, pace: usize, homes: impl Fn(Home) -> bool, change: impl Fn(&mut [f64])) {
        for cell in self.cells.iter().filter(|cell| cell.pace == Some(pace) && homes(cell.home)) {
            let table = &mut self.tables[cell.table];
            table.values.chunks_exact_mut(table.stride).for_each(|record| change(&mut record[cell.offset..]));
        }
    }

    /// Moves on each base that is too far behind `time`.
    #[cold]
    fn rebase(&mut self, time: f64) {
        for pace in 0..self.paces.len() {
            let Pace { tau, base, .. } = self.paces[pace];
            if time >= base + EPOCH * tau {
                let factor = ((base - time) / tau).exp();
                self.each_at_pace(
                    pace,
                    |_| true,
                    |pair| pair[1] = if pair[1] * factor < NEGLIGIBLE { 0.0 } else { pair[1] * factor },
                );
                self.paces[pace].base = time;
            }
        }
        self.renew();
    }

    #[inline]
    pub fn move_to(&mut self, now: f64) {
        if now != self.now {
            if now >= self.expiry {
                self.rebase(now);
            }
            self.now = now;
            for pace in &mut self.paces {
                let growth = exp((now - pace.base) / pace.tau);
                pace.now = [growth, 1.0 / growth];
            }
        }
    }

    /// Prepares for a span whose lanes are at these times, which are all before the expiry.
    pub fn spread_over(&mut self, times: &[f64]) {
        for pace in &mut self.paces {
            pace.lanes.resize(times.len(), [0.0; 2]);
            grow(times, pace.base, pace.tau, &mut pace.lanes);
        }
    }

    /// Clears the traces of some homes, as a trial begins. Only that of single synapses may be left out.
    pub fn restart(&mut self, now: f64, homes: impl Fn(Home) -> bool) {
        if self.paces.is_empty() && self.firsts.is_empty() {
            return;
        }
        for pace in 0..self.paces.len() {
            self.each_at_pace(pace, &homes, |pair| pair[..2].copy_from_slice(&[0.0, 1.0]));
            (self.paces[pace].base, self.paces[pace].now) = (now, [1.0; 2]);
        }
        for (cell, firsts) in self.firsts.iter().filter(|(cell, _)| homes(self.cells[*cell].home)) {
            let Cell { table, offset, .. } = self.cells[*cell];
            let table = &mut self.tables[table];
            table.values.chunks_exact_mut(table.stride).zip(firsts).for_each(|(record, &first)| record[offset] = first);
        }
        self.now = now;
        if self.firsts.is_empty() {
            self.amplitudes.iter_mut().for_each(Amplitudes::restart);
            self.set_expiry();
        } else {
            self.renew();
        }
    }

    #[inline]
    pub fn fetch_source(&self, source: usize) {
        let Table { values, stride } = &self.tables[Home::Source as usize];
        cache::soon(values, source * stride);
    }

    /// Asks for all that the synapses at these places have for themselves.
    #[inline(always)]
    pub fn fetch_places(&self, places: Range<usize>) {
        for Table { values, stride } in &self.tables[Home::Synapse as usize..] {
            cache::all_later(values.get(places.start * stride..places.end * stride).unwrap_or_default());
        }
    }

    /// The records that a cell is in.
    #[inline(always)]
    pub fn records_with(&self, cell: usize) -> Wanted {
        let Table { values, stride } = &self.tables[self.cells[cell].table];
        Wanted::of((values, *stride), *stride)
    }

    /// The values of a cell, and how far apart they are.
    #[inline(always)]
    pub fn column(&self, cell: usize) -> (&[f64], usize) {
        let Cell { table, offset, .. } = self.cells[cell];
        let table = &self.tables[table];
        (table.values.get(offset..).unwrap_or_default(), table.stride)
    }

    #[inline(always)]
    pub fn column_mut(&mut self, cell: usize) -> (&mut [f64], usize) {
        let Cell { table, offset, .. } = self.cells[cell];
        let table = &mut self.tables[table];
        (table.values.get_mut(offset..).unwrap_or_default(), table.stride)
    }

    #[inline]
    pub fn load(&self, cell: usize, span: &Span, lanes: &mut [f64]) -> Option<f64> {
        let (Cell { home, pace, .. }, (values, stride)) = (self.cells[cell], self.column(cell));
        let index = span.at(home);
        let Some(pace) = pace.map(|pace| &self.paces[pace]) else {
            return match index {
                Index::Wide(places) if home == Home::Synapse && span.moments.is_none() => match stride {
                    1 => fetch(lanes, places, Wanted::of((values, 1), 1), |at| values[at]),
                    _ => fetch(lanes, places, Wanted::of((values, stride), 1), |at| values[at * stride]),
                },
                _ if stride == 1 => index.gather(lanes, values),
                _ => index.load(lanes, |at| values[at * stride]),
            };
        };
        let read = move |at: usize, now| {
            let pair = &values[at * stride..][..2];
            decayed(pair[0], pair[1], now)
        };
        let Amplitudes { values: amplitudes, written, fresh } = &self.amplitudes[cell];
        if !self.cells[cell].settles_at_zero() {
            for (lane, value) in lanes.iter_mut().enumerate() {
                *value = self.towards(
                    cell,
                    index.at(lane),
                    span.at(Home::Source).at(lane),
                    span.moments.map_or(pace.now, |_| pace.lanes[lane]),
                );
            }
        } else if span.moments.is_some() {
            index.each(lanes.iter_mut().zip(&pace.lanes), |(lane, &now), at| *lane = read(at, now));
        } else if !amplitudes.is_empty() && *written < pace.now[0] {
            let (amplitudes, inverse) = (&amplitudes[..], pace.now[1]);
            return index.load(lanes, move |at| amplitudes[at] * inverse);
        } else if let (Index::Wide(sources), [_, ..]) = (index, &fresh[..]) {
            let (amplitudes, inverse) = (&amplitudes[..], pace.now[1]);
            index.load(lanes, move |at| amplitudes[at] * inverse);
            for &at in fresh {
                let first = sources.partition_point(|&source| source < at);
                let count = sources[first..].iter().take_while(|&&source| source == at).count();
                lanes[first..][..count].fill(read(at as usize, pace.now));
            }
        } else {
            let now = pace.now;
            return match index {
                Index::Wide(places) if home == Home::Synapse => {
                    fetch(lanes, places, Wanted::of((values, stride), 2), |at| read(at, now))
                }
                _ => index.load(lanes, move |at| read(at, now)),
            };
        }
        None
    }

    /// The value of a cell that decays, in record `at`, at a synapse from `source`.
    fn towards(&self, cell: usize, at: usize, source: usize, now: [f64; 2]) -> f64 {
        let (values, stride) = self.column(cell);
        let (value, then) = (values[at * stride], values[at * stride + 1]);
        let goal = if self.cells[cell].follows_input { f64::from(self.input[source]) } else { self.cells[cell].goal };
        if then == now[0] { value } else { goal + decayed(value - goal, then, now) }
    }

    /// Reads a cell at `time`, which is now or later, from its record and its source. It changes nothing.
    pub fn reader(&self, cell: usize, time: f64) -> impl Fn(usize, usize) -> f64 {
        let now = self.cells[cell].pace.map(|pace| {
            let elapsed = (time - self.paces[pace].base) / self.paces[pace].tau;
            let growth = if elapsed < 700.0 { exp(elapsed) } else { f64::INFINITY };
            [growth, 1.0 / growth]
        });
        let (values, stride) = self.column(cell);
        move |at, source| now.map_or_else(|| values[at * stride], |now| self.towards(cell, at, source, now))
    }

    #[inline]
    pub fn store(&mut self, cell: usize, span: &Span, lanes: &[f64]) {
        let Cell { home, table, offset, pace, .. } = self.cells[cell];
        let (Table { stride, values }, index) = (&mut self.tables[table], span.at(home));
        let (values, stride) = (&mut values[offset..], *stride);
        if let Some(pace) = pace.filter(|_| !self.amplitudes[cell].values.is_empty()) {
            self.amplitudes[cell].store(index, lanes, self.paces[pace].now[0]);
        }
        let mut set = |at: usize, pair: [f64; 2]| values[at * stride..][..2].copy_from_slice(&pair);
        match (pace.map(|pace| &self.paces[pace]), index) {
            (Some(pace), _) if span.moments.is_some() => {
                index.each(lanes.iter().zip(&pace.lanes), |(&value, now), at| set(at, [value, now[0]]))
            }
            (Some(pace), _) => index.each(lanes.iter(), |&value, at| set(at, [value, pace.now[0]])),
            (None, Index::From(first)) if stride == 1 => values[first..][..lanes.len()].copy_from_slice(lanes),
            (None, _) if stride == 1 => index.each(lanes.iter(), |&value, at| values[at] = value),
            (None, _) => index.each(lanes.iter(), |&value, at| values[at * stride] = value),
        }
    }

    /// Nudges a cell that each synapse has for itself, and that stays or decays to 0. Returns whether all values are sane.
    pub fn nudge(&mut self, cell: usize, span: &Span, nudge: Nudge, lanes: &mut [f64]) -> bool {
        let Cell { table, offset, pace, .. } = self.cells[cell];
        let (Table { stride, values }, index) = (&mut self.tables[table], span.at(Home::Synapse));
        let (values, stride, mut is_sane) = (&mut values[offset..], *stride, true);
        let [single, pair] = [1, 2].map(|count| Wanted::of((values, stride), count));
        macro_rules! decaying {
            ($lane:ident, $at:ident, $now:expr) => {{
                let pair = &mut values[$at * stride..][..2];
                (pair[0], pair[1]) = (nudge.apply(decayed(pair[0], pair[1], $now), $lane, &mut is_sane), $now[0]);
            }};
        }
        match (pace.map(|pace| &self.paces[pace]), index) {
            (None, Index::From(first)) if stride == 1 => return nudge_all(nudge, &mut values[first..], lanes),
            (None, Index::Wide(places)) if span.moments.is_none() => fetching(lanes, places, single, |lane, at| {
                values[at * stride] = nudge.apply(values[at * stride], lane, &mut is_sane)
            }),
            (None, _) => index.each(lanes.iter_mut(), |lane, at| {
                values[at * stride] = nudge.apply(values[at * stride], lane, &mut is_sane)
            }),
            (Some(pace), _) if span.moments.is_some() => {
                index.each(lanes.iter_mut().zip(&pace.lanes), |(lane, &now), at| decaying!(lane, at, now))
            }
            (Some(&Pace { now, .. }), Index::Wide(places)) => {
                fetching(lanes, places, pair, |lane, at| decaying!(lane, at, now))
            }
            (Some(&Pace { now, .. }), _) => index.each(lanes.iter_mut(), |lane, at| decaying!(lane, at, now)),
        }
        is_sane
    }

    #[inline]
    pub fn add(&mut self, cell: usize, span: &Span, lanes: &[f64]) {
        let index = span.at(self.cells[cell].home);
        let (values, stride) = self.column_mut(cell);
        match (index, stride) {
            (Index::From(first), 1) => values[first..].iter_mut().zip(lanes).for_each(|(sum, value)| *sum += value),
            _ => index.each(lanes.iter(), |&value, at| values[at * stride] += value),
        }
    }

    /// For each number in the projection's own variables: its table, and where it is for each place or neuron in turn.
    fn own_columns<'r>(
        &self,
        record: &'r dyn Fn(usize) -> usize,
    ) -> Vec<(usize, impl Iterator<Item = usize> + use<'r>)> {
        let columns = |&Cell { home, table, offset, pace, .. }: &Cell| {
            let Table { stride, ref values } = self.tables[table];
            let records = (0..values.len() / stride).map(move |at| if home == Home::Synapse { record(at) } else { at });
            (offset..offset + 1 + usize::from(pace.is_some()))
                .map(move |offset| (table, records.clone().map(move |record| record * stride + offset)))
        };
        self.cells[OWN..].iter().flat_map(columns).collect()
    }

    /// Saves all but the weights. `record` gives that of each place.
    pub fn save(&self, name: &str, record: &dyn Fn(usize) -> usize, saved: &mut Saved) {
        saved.put(&format!("{name}.bases"), self.paces.iter().map(|pace| pace.base));
        saved.put(&format!("{name}.input"), self.input.iter().map(|&x| x.into()));
        for (column, (table, entries)) in self.own_columns(record).into_iter().enumerate() {
            saved.put(&format!("{name}.own{column}"), entries.map(|entry| self.tables[table].values[entry]));
        }
    }

    pub fn restore(&mut self, name: &str, record: &dyn Fn(usize) -> usize, saved: &Saved) -> Restored {
        saved.each(&format!("{name}.bases"), &mut self.paces, |pace, [base]| pace.base = base)?;
        saved.each(&format!("{name}.input"), &mut self.input, |x, [stored]| *x = stored as f32)?;
        for (column, (table, entries)) in self.own_columns(record).into_iter().enumerate() {
            let (values, mut entries) = (&mut self.tables[table].values, entries.collect::<Vec<_>>());
            saved.each(&format!("{name}.own{column}"), &mut entries, |entry, [value]| values[*entry] = value)?;
        }
        self.now = f64::NAN;
        self.renew();
        Ok(())
    }
}
