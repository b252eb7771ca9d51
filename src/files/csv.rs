//! Writes tables.

/// The rows as CSV. Text that a spreadsheet would run as a formula gets a `'` in front.
pub fn write(rows: &[Vec<String>]) -> Vec<u8> {
    let mut writer = csv::WriterBuilder::new().flexible(true).from_writer(Vec::new());
    for row in rows {
        // Writing to memory cannot fail.
        let _ = writer.write_record(row.iter().map(|cell| inert(cell)));
    }
    writer.into_inner().unwrap_or_default()
}

pub fn inert(cell: &str) -> String {
    let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err();
    if is_formula { format!("'{cell}") } else { cell.into() }
}

#[cfg(test)]
mod tests {
    #[test]
    fn formulas_stay_text_and_numbers_stay_numbers() {
        let row = ["=cmd()", "-1.5", "a,b", "@x"].map(String::from).to_vec();
        assert_eq!(super::write(&[row]), b"'=cmd(),-1.5,\"a,b\",'@x\n");
    }
}
