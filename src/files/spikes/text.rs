//! Spikes in tables of text, NEST's among them.

use super::{Columns, Hints, NEURON, TIME, TRIAL};
use crate::Result;
use crate::files::address::Address;
use crate::files::extension;
use crate::files::table::Table;

pub fn read(address: &Address, hints: &Hints) -> Result<Vec<Columns>> {
    from_table(
        &Table::open(&address.file)?,
        hints,
        ["gdf", "dat", "spikes"].contains(&extension(&address.file).as_str()),
    )
}

/// Which of two columns with no header is the neuron's: in NEST's files the first, else the one of whole numbers.
fn neuron_column(table: &Table, from_nest: bool) -> Result<usize> {
    let mut whole = [true; 2];
    table.rows(&[0, 1], |row| {
        whole = [0, 1].map(|column| whole[column] && row.values[column].fract() == 0.0);
        Ok(())
    })?;
    match whole {
        [true, true] if !from_nest => {
            Err(table.fault("either column could be the neuron's; add a header such as `neuron,time`"))
        }
        [false, true] => Ok(1),
        _ => Ok(0),
    }
}

pub fn from_table(table: &Table, hints: &Hints, from_nest: bool) -> Result<Vec<Columns>> {
    if table.find(&["time_step"])?.is_some() {
        return Err(table.fault("NEST has written steps, and not their length; record with `time_in_steps` off"));
    }
    let (neuron, time) = match (table.headings.len(), table.width) {
        (0, 2) => neuron_column(table, from_nest).map(|neuron| (neuron, 1 - neuron))?,
        _ => (table.require(&NEURON)?, table.require(&TIME)?),
    };
    let scale = hints
        .scale(table.headings.get(time).and_then(|heading| heading.unit.as_deref()))
        .map_err(|cause| table.fault(cause))?;
    let (trial, population) = (table.find(&TRIAL)?, table.find(&["population", "pop"])?);
    let (mut all, mut places) = (Vec::<Columns>::new(), rustc_hash::FxHashMap::<String, usize>::default());
    table.rows(&[neuron, time, trial.unwrap_or(neuron)], |row| {
        let name = population.map_or("", |column| row.text(column));
        let place = places.get(name).copied().unwrap_or_else(|| {
            places.insert(name.into(), all.len());
            all.push(Columns { name: name.into(), ..Columns::default() });
            all.len() - 1
        });
        let (time, neuron) = hints.spike(row.values[1] * scale, row.values[0]).map_err(|cause| row.error(cause))?;
        all[place].spikes.push(time, neuron);
        all[place].trials.extend(trial.map(|_| row.index(2, "the trial", u32::MAX as usize)).transpose()?);
        Ok(())
    })?;
    Ok(if all.is_empty() { vec![Columns::default()] } else { all })
}
