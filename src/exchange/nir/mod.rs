//! The Neuromorphic Intermediate Representation.
//!
//! A NIR neuron obeys `tau · dv/dt = (v_leak − v) + r · I`, a spike is a unit impulse, and times
//! are in seconds. So a jump of `J` is the weight `J · tau / r`.

mod export;
mod graph;
mod import;
mod paths;

pub use export::export;
pub use import::{Import, import};
