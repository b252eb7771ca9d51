//! Readers for the files that users bring, and the one safe way to write a file.

pub mod array;
pub mod csv;
pub mod edges;
pub mod images;
pub mod output;
pub mod signal;
pub mod spikes;
pub mod table;
pub mod text;

use std::path::Path;

/// The extension in lower case, or nothing.
pub fn extension(path: &Path) -> String {
    path.extension().map(|extension| extension.to_string_lossy().to_lowercase()).unwrap_or_default()
}
