//! End-to-end tests of the real binary.

mod bad_input;
mod check;
mod family;
mod other_simulators;
mod pictures;
mod recording;
mod sailnet;
mod support;
mod sweep;
