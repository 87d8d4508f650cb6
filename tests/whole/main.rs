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
mod mixed;
mod pages;
mod periods;
mod random;
mod rolling;
mod security;
mod settlement;
mod shared;
mod support;
mod worked;
