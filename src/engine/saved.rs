//! What an engine needs, beyond its weights and thresholds, to go on exactly where it was.

use std::collections::BTreeMap;

use crate::network::Generator;

/// Lists of numbers by name. Counts are stored as `f64`, which holds them exactly.
#[derive(Clone, Debug, Default)]
pub struct Saved(pub BTreeMap<String, Vec<f64>>);

/// Why a checkpoint cannot be used.
pub type Restored<T = ()> = Result<T, String>;

pub fn unfit(name: &str) -> String {
    format!("/checkpoint/{name} is missing, or does not fit the model")
}

impl Saved {
    pub fn put(&mut self, name: &str, values: impl IntoIterator<Item = f64>) {
        self.0.insert(name.into(), values.into_iter().collect());
    }

    /// Any number of rows of `N`.
    pub fn rows<const N: usize>(&self, name: &str) -> Restored<&[[f64; N]]> {
        self.0
            .get(name)
            .map(|values| values.as_chunks())
            .filter(|(_, rest)| rest.is_empty())
            .map(|(rows, _)| rows)
            .ok_or_else(|| unfit(name))
    }

    pub fn get<const N: usize>(&self, name: &str) -> Restored<[f64; N]> {
        if let [row] = self.rows(name)? { Ok(*row) } else { Err(unfit(name)) }
    }

    /// Sets each of `targets` from its row.
    pub fn each<T, const N: usize>(
        &self,
        name: &str,
        targets: &mut [T],
        mut set: impl FnMut(&mut T, [f64; N]),
    ) -> Restored {
        let rows = Some(self.rows(name)?).filter(|rows| rows.len() == targets.len()).ok_or_else(|| unfit(name))?;
        targets.iter_mut().zip(rows).for_each(|(target, row)| set(target, *row));
        Ok(())
    }

    pub fn put_generators(&mut self, generators: &[Option<Generator>]) {
        self.put(
            "sources",
            generators.iter().flat_map(|generator| generator.as_ref().map_or([0.0; 2], Generator::position)),
        );
    }

    pub fn seek_generators(&self, generators: &mut [Option<Generator>]) -> Restored {
        self.each("sources", generators, |generator, position| {
            generator.iter_mut().for_each(|generator| generator.seek(position))
        })
    }

    pub fn fill(&self, name: &str, targets: &mut [f64]) -> Restored {
        self.each(name, targets, |target, [value]| *target = value)
    }
}
