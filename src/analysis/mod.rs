//! Measures of what a network does and what it has learned.

pub mod code;
pub mod fields;
pub mod gabor;
pub mod overview;
pub mod recovery;
pub mod statistics;
