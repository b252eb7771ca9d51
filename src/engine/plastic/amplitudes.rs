//! A quick way to read a cell that neurons share and that decays to 0.

use super::span::Index;

#[derive(Clone, Debug, Default)]
pub struct Amplitudes {
    /// The value times the growth, record by record. Empty for any other cell.
    pub values: Vec<f64>,
    /// The growth at the last write. Until that moment has passed, what was written then is read from its record.
    pub written: f64,
    /// Those records, if they were few and written one by one. Otherwise it is empty.
    pub fresh: Vec<u32>,
}

impl Amplitudes {
    /// Every record is 0, at the growth of 1.
    pub fn restart(&mut self) {
        self.values.fill(0.0);
        self.fresh.clear();
        self.written = 1.0;
    }

    #[inline(always)]
    pub fn store(&mut self, index: Index, lanes: &[f64], growth: f64) {
        const FEW: usize = 32;
        let is_first = std::mem::replace(&mut self.written, growth) < growth;
        let is_listed = is_first || (1..FEW).contains(&self.fresh.len());
        if is_first || !is_listed || !matches!(index, Index::One(_)) {
            self.fresh.clear();
        }
        if let (Index::One(at), true) = (index, is_listed) {
            self.fresh.push(at as u32);
        }
        index.each(lanes.iter(), |value, at| self.values[at] = value * growth);
    }
}
