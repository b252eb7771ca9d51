//! The `[input]` table.

use std::path::{Path, PathBuf};

use super::Schedule;
use super::section::{Entry, Read, Section};

/// Where the samples come from.
#[derive(Clone, Debug, PartialEq)]
pub enum Data {
    Photos,
    Path(PathBuf),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Whitening {
    Pca,
    Zca,
    Filter,
    /// Centred, and scaled to unit variance overall.
    None,
    /// Not changed at all.
    AsIs,
}

/// The order in which samples are shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Random,
    Sequential,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Input {
    pub data: Data,
    /// The side of a square patch of an image, in pixels.
    pub patch: usize,
    /// How many patches to draw.
    pub samples: usize,
    pub components: Option<usize>,
    pub whitening: Whitening,
    pub dewhiten: f64,
    pub order: Order,
    /// In a continuous run, for how many ms each sample is held.
    pub hold: Option<f64>,
}

const KEYS: [&str; 8] = ["data", "patch", "samples", "components", "whitening", "dewhiten", "order", "hold"];
const WHITENINGS: [(&str, Whitening); 5] = [
    ("pca", Whitening::Pca),
    ("zca", Whitening::Zca),
    ("filter", Whitening::Filter),
    ("none", Whitening::None),
    ("as-is", Whitening::AsIs),
];

pub(super) fn read(table: &Section, folder: &Path, schedule: Schedule) -> Read<Input> {
    table.allow(&KEYS)?;
    let data = table.require("data")?;
    let data = match data.text()?.to_lowercase().starts_with("builtin:") {
        true => data.choice(&[("builtin:photos", Data::Photos)])?,
        false => Data::Path(data.path(folder)?),
    };
    let (order, hold) = match schedule {
        Schedule::Trials(_) => {
            table.refuse(&["hold"], "each trial shows one sample")?;
            (Order::Random, None)
        }
        Schedule::Continuous { duration } => match table.require("hold")? {
            hold if duration / hold.positive()? > 1e12 => return Err(hold.must_be("longer")),
            hold => (Order::Sequential, Some(hold.positive()?)),
        },
    };
    let orders = [("random", Order::Random), ("sequential", Order::Sequential)];
    Ok(Input {
        data,
        patch: table.maybe("patch", |entry| entry.whole(2, 128))?.unwrap_or(16) as usize,
        samples: table.maybe("samples", Entry::count)?.unwrap_or(300_000),
        components: table.maybe("components", Entry::count)?,
        whitening: table.maybe("whitening", |entry| entry.choice(&WHITENINGS))?.unwrap_or(Whitening::Pca),
        dewhiten: table.maybe("dewhiten", Entry::fraction)?.unwrap_or(0.0),
        order: table.maybe("order", |entry| entry.choice(&orders))?.unwrap_or(order),
        hold,
    })
}
