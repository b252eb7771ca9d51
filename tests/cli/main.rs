//! End-to-end tests of the real binary.

mod audit;
mod bad_input;
mod check;
mod family;
mod networks;
mod other_simulators;
mod pictures;
mod recording;
mod sailnet;
mod support;
mod sweep;
