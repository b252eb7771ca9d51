//! The analog input: samples drawn from images or a matrix, whitened.

mod drawn;
mod drift;
pub mod filter;
mod intensity;
mod mixture;
mod noise;
mod patches;
#[cfg(test)]
mod tests;
mod whiten;

use std::path::PathBuf;

use rand::RngExt;

use crate::base::error::InFile;
use crate::base::matrix::Matrix;
use crate::base::progress::{Progress, Silent};
use crate::base::random;
use crate::files::address::Address;
use crate::files::{array, images};
use crate::model::{Data, Input, Order, Whitening};
use crate::{Error, Result};
pub use mixture::directions;
use patches::Patches;

/// How samples relate to the raw data: `sample = transform · (raw − mean)`.
#[derive(Clone, Debug, Default)]
pub struct Encoding {
    /// `[components, pixels]`: weights times this are a picture.
    pub basis: Matrix,
    /// `[components, pixels]`.
    pub transform: Matrix,
    pub mean: Vec<f32>,
    /// The side of a patch, if the data are images.
    pub patch: Option<usize>,
    /// The variances along the principal axes, largest first, before and after whitening.
    pub spectra: [Vec<f64>; 2],
    pub truth: Option<Truth>,
}

/// What synthetic data were made from.
#[derive(Clone, Debug)]
pub struct Truth {
    /// `[direction, coordinate]`, each of length 1.
    pub directions: Matrix,
    /// What each coordinate was then multiplied by.
    pub colouring: Vec<f32>,
}

pub struct Stimulus {
    /// One sample per row.
    pub samples: Matrix,
    /// Those that are never shown.
    pub held_out: Matrix,
    /// The class of each sample, and then of each that is held out. Empty without labels.
    pub labels: Vec<u32>,
    pub encoding: Encoding,
    pub sequence: Sequence,
}

/// The order in which samples are shown.
#[derive(Clone, Copy, Debug)]
pub struct Sequence {
    order: Order,
    key: u64,
    count: u64,
}

impl Sequence {
    /// Which sample is shown `position`th in the run.
    pub fn pick(self, position: u64) -> usize {
        match self.order {
            Order::Random => random::indexed(self.key, position).random_range(0..self.count) as usize,
            Order::Sequential => (position % self.count) as usize,
        }
    }
}

/// The class of each of `count` samples.
fn labels(input: &Input, count: usize) -> Result<Vec<u32>> {
    let Some(labels) = &input.labels else { return Ok(Vec::new()) };
    let Some(path) = labels.file(&input.data) else { return Ok((0..count).map(drawn::digit).collect()) };
    let labels = crate::files::labels::read(&path)?;
    match labels.iter().find(|&&label| label as usize >= input.classes) {
        _ if labels.len() != count => {
            Err(Error::file(path, format!("there are {} labels for {count} samples", labels.len())))
        }
        Some(label) => Err(Error::file(
            path,
            format!("there is a class {label}, and `input.classes` allows 0 to {}", input.classes - 1),
        )),
        None => Ok(labels),
    }
}

/// Raw samples that can be produced again and again, so that they need not all be held at once.
trait Raw: Sync {
    /// How many samples there are, and how many values each has.
    fn shape(&self) -> (usize, usize);
    fn fill(&self, sample: usize, values: &mut [f32]);
}

impl Raw for Matrix {
    fn shape(&self) -> (usize, usize) {
        (self.rows, self.columns)
    }

    fn fill(&self, sample: usize, values: &mut [f32]) {
        values.copy_from_slice(self.row(sample));
    }
}

impl Stimulus {
    pub fn load(input: &Input, seed: u64, progress: &dyn Progress) -> Result<Self> {
        Self::load_as(input, seed, None, progress)
    }

    /// Loads data that are encoded as `known` says, if that is given, and otherwise in their own way.
    pub fn load_as(input: &Input, seed: u64, known: Option<Encoding>, progress: &dyn Progress) -> Result<Self> {
        if let Some((path, hints)) = input.spike_set() {
            let (count, one) =
                (crate::files::spikes::read_set(path, hints, &Silent)?.len(), Matrix::from_fn(1, 1, |_, _| 1.0));
            let encoding = Encoding { basis: one.clone(), transform: one, mean: vec![0.0], ..Encoding::default() };
            return Self::new(Matrix::from_fn(count, 1, |sample, _| sample as f32), encoding, input, seed);
        }
        let name = if let Data::Path(path) = &input.data { path.clone() } else { PathBuf::from("builtin:photos") };
        let (raw, patch): (Box<dyn Raw>, _) = match &input.data {
            Data::Mixture(mixture) => {
                let (samples, encoding) = mixture::generate(mixture, input, seed, progress)?;
                return Self::new(samples, encoding, input, seed);
            }
            Data::Noise(noise) => {
                let (samples, encoding) = noise::generate(*noise, input, seed)?;
                return Self::new(samples, encoding, input, seed);
            }
            Data::Bars | Data::Digits => {
                let (samples, encoding) =
                    if input.data == Data::Bars { drawn::bars(input, seed) } else { drawn::digits(input, seed) }?;
                if input.whitening == Whitening::AsIs {
                    return Self::new(samples, encoding, input, seed);
                }
                (Box::new(samples), encoding.patch)
            }
            Data::Photos => (Box::new(Patches::of_photos(input, seed, progress)?), Some(input.patch)),
            Data::Path(path) if !Address::of(path).file.exists() => {
                return Err(Error::file(path, "no such file or folder"));
            }
            Data::Path(path) if input.labels.is_some() => match array::read::<f32>(path)?.count_first(input.count_last)
            {
                // A label is of a whole picture, so no patches are cut.
                pictures if input.whitening != Whitening::Filter => {
                    let mut rows = pictures.into_rows();
                    intensity::apply(&mut rows, input).in_file(path)?;
                    let side = Some(rows.columns.isqrt()).filter(|side| side * side == rows.columns && *side > 2);
                    (Box::new(rows), side)
                }
                _ => {
                    return Err(Error::file(
                        path,
                        "`filter` whitening is for patches; use `pca`, `zca` or `as-is` with labels",
                    ));
                }
            },
            Data::Path(path) if path.is_dir() || images::is_image(path) => {
                let files = if path.is_dir() { images::list(path)? } else { vec![path.clone()] };
                (Box::new(Patches::of_files(&files, input, seed, progress)?), Some(input.patch))
            }
            Data::Path(path) => match array::read::<f32>(path)?.count_first(input.count_last) {
                stack if stack.shape.len() == 3 => {
                    (Box::new(Patches::of_stack(&stack, path, input, seed, progress)?), Some(input.patch))
                }
                other if other.shape.len() > 3 => {
                    return Err(Error::file(
                        path,
                        format!(
                            "the array is {}; it must be a matrix, or a stack of grey images",
                            array::describe(&other.shape)
                        ),
                    ));
                }
                _ if input.whitening == Whitening::Filter => {
                    return Err(Error::file(path, "`filter` whitening needs images; use `pca` or `zca` for a matrix"));
                }
                matrix => {
                    let mut rows = matrix.into_rows();
                    intensity::apply(&mut rows, input).in_file(path)?;
                    (Box::new(rows), None)
                }
            },
        };
        let (samples, encoding) = match known {
            Some(known) => (whiten::repeat(&*raw, &known, progress).in_file(name)?, Encoding { truth: None, ..known }),
            None => whiten::apply(&*raw, input, progress).in_file(name)?,
        };
        let patch = patch.or(encoding.patch);
        Self::new(samples, Encoding { patch, ..encoding }, input, seed)
    }

    fn new(mut samples: Matrix, encoding: Encoding, input: &Input, seed: u64) -> Result<Self> {
        let labels = labels(input, samples.rows)?;
        let too_many = || {
            Error::Request(format!(
                "`input.held_out` is {}, and there are only {} samples",
                input.held_out, samples.rows
            ))
        };
        samples.rows = samples.rows.checked_sub(input.held_out).filter(|&rows| rows > 0).ok_or_else(too_many)?;
        let held_out = Matrix {
            rows: input.held_out,
            columns: samples.columns,
            values: samples.values.drain(samples.rows * samples.columns..).collect(),
        };
        let sequence =
            Sequence { order: input.order, key: random::key(seed, "input.order"), count: samples.rows as u64 };
        Ok(Self { samples, held_out, labels, encoding, sequence })
    }

    pub fn width(&self) -> usize {
        self.samples.columns
    }

    /// Which sample is shown `position`th in the run.
    pub fn pick(&self, position: u64) -> usize {
        self.sequence.pick(position)
    }

    /// Fills the rows of `shown` with the samples from `position` on.
    pub fn show(&self, position: u64, shown: &mut Matrix) {
        let picks: Vec<usize> = (0..shown.rows as u64).map(|row| self.pick(position + row)).collect();
        // They lie far apart, and a processor can wait for only a few at once.
        const AHEAD: usize = 3;
        let ask = |&pick: &usize| crate::base::cache::all_later(self.samples.row(pick));
        picks.iter().take(AHEAD).for_each(ask);
        for (row, &pick) in picks.iter().enumerate() {
            picks.get(row + AHEAD).into_iter().for_each(ask);
            shown.row_mut(row).copy_from_slice(self.samples.row(pick));
        }
    }
}
