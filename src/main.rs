//! The `tieline` program.

#![forbid(unsafe_code)]

use std::process::ExitCode;

fn main() -> ExitCode {
    let launcher = std::env::current_exe().map_or("tieline".into(), Into::into);
    tieline::program::main(vec![launcher], std::env::args_os().skip(1).collect()).into()
}
