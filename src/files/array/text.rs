//! A matrix as a table in text, with or without a header.

use super::{Array, Real};
use crate::Result;
use crate::files::address::Address;
use crate::files::table::Table;

pub fn read<T: Real>(address: &Address) -> Result<Array<T>> {
    address.refuse_name()?;
    let (table, mut values) = (Table::open(&address.file)?, Vec::new());
    // pandas and R write the names of the rows in a first column that has none itself.
    let first = usize::from(table.headings.first().is_some_and(|heading| heading.name.is_empty()));
    let columns: Vec<usize> = (first..table.width).collect();
    table.rows(&columns, |row| {
        values.extend(row.values.iter().map(|&value| T::from_f64(value)));
        Ok(())
    })?;
    let width = columns.len().max(1);
    let counts_up = width > 2
        && table.headings.is_empty()
        && values.iter().take(width).zip(0..).all(|(value, k)| value.to_f64() == f64::from(k));
    if counts_up && values.iter().any(|value| value.to_f64().fract() != 0.0) {
        // pandas numbers the columns of a frame that has no names for them.
        values.drain(..width);
    }
    Ok(Array { shape: vec![values.len() / width, columns.len()], values, from_matlab: false })
}
