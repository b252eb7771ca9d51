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
const TIME: [&str; 9] =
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
        if row.values[1] < 0.0 {
            return Err(row.error(format!("the time {} is negative", row.values[1])));
        }
        // Adding zero turns -0 into 0, which sorts and compares as it should.
        spikes.push(row.values[1] * scale + 0.0, row.index(0, "the neuron", size)?);
        Ok(())
    })?;
    Ok(spikes)
}
