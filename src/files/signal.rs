//! Signal files: tables of `time` and `value`.

use std::path::Path;

use super::spikes::TIME;
use super::table::Table;
use crate::Result;

/// The events, in the order of time.
pub fn read(path: &Path) -> Result<Vec<(f64, f64)>> {
    let table = Table::open(path)?;
    let (time, value) = (table.require(&TIME)?, table.require(&["value", "values", "signal", "reward"])?);
    let (scale, mut events) = (table.time_scale(time)?, Vec::new());
    table.rows(&[time, value], |row| row.time(0, "the time", scale).map(|time| events.push((time, row.values[1]))))?;
    events.sort_by(|a, b| a.0.total_cmp(&b.0));
    Ok(events)
}
