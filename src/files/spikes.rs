//! Spike files.

use std::path::Path;

use super::table::Table;
use crate::Result;
use crate::spikes::Spikes;

const NEURON: [&str; 21] = [
    "neuron",
    "neurons",
    "neuron_id",
    "neuron_index",
    "id",
    "ids",
    "i",
    "index",
    "node_id",
    "node_ids",
    "gid",
    "gids",
    "sender",
    "senders",
    "unit",
    "unit_id",
    "cell",
    "cell_id",
    "cluster",
    "cluster_id",
    "channel",
];
pub(super) const TIME: [&str; 9] =
    ["time", "times", "t", "timestamp", "timestamps", "spike_time", "spike_times", "spiketime", "spiketimes"];

/// Reads spikes and sorts them by time. With a `size`, every neuron must be below it.
pub fn read(path: &Path, size: Option<usize>) -> Result<Spikes> {
    let mut spikes = from_table(&Table::open(path)?, size.unwrap_or(u32::MAX as usize))?;
    spikes.sort();
    Ok(spikes)
}

fn from_table(table: &Table, size: usize) -> Result<Spikes> {
    let (neuron, time) = (table.require(&NEURON)?, table.require(&TIME)?);
    let scale = table.time_scale(time)?;
    let mut spikes = Spikes::default();
    table.rows(&[neuron, time], |row| {
        spikes.push(row.time(1, "the time", scale)?, row.index(0, "the neuron", size)?);
        Ok(())
    })?;
    Ok(spikes)
}
