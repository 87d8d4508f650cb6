//! One operator's side of a clearing: its data, its unit commitment, its results and its service.

#![forbid(unsafe_code)]

mod cores;
pub mod data;
pub mod model;
pub mod optimiser;
pub mod results;
pub mod service;
pub mod store;
