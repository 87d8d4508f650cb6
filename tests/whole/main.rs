//! Whole-program tests through the binary. They are one crate, so that HiGHS is linked once.

mod bad_input;
mod by_hand;
mod corruption;
mod deployment;
mod enumeration;
mod examples;
mod files;
mod fleet;
mod frozen;
mod importing;
mod links;
mod markets;
mod pages;
mod periods;
mod security;
mod settlement;
mod worked;
mod random;
mod rolling;
mod shared;
mod support;
