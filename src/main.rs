//! The `tieline` program: parse, call, print.

#![forbid(unsafe_code)]

mod arguments;
mod commands;
mod live;
mod tables;

use std::process::ExitCode;

use tieline_coordinator::ClearError;

use crate::arguments::{Arguments, Command, LogFormat};
use crate::live::Live;

/// Exit status 1: no schedule, or violations found.
const FAILED: u8 = 1;
/// Exit status 2: bad input or usage.
const BAD_INPUT: u8 = 2;

#[tokio::main(flavor = "multi_thread", worker_threads = 2)]
async fn main() -> ExitCode {
    let arguments = Arguments::read();
    let json = arguments.log_format == LogFormat::Json;
    let live = Live::start(arguments.quiet, json, matches!(arguments.command, Command::Agent(_)));
    let outcome = run(arguments.command, &live).await;
    live.finish();
    match outcome {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::from(FAILED),
        Err(error) => {
            report(&error, json);
            ExitCode::from(if error.is_bad_input() { BAD_INPUT } else { FAILED })
        }
    }
}

/// Returns whether the command's check passed.
async fn run(command: Command, live: &Live) -> Result<bool, ClearError> {
    match command {
        Command::Example(arguments) => commands::example(&arguments)?,
        Command::Check(arguments) => commands::check(&arguments)?,
        Command::Clear(arguments) => return commands::clear(*arguments, live).await,
        Command::Island(arguments) => commands::island(arguments, live).await?,
        Command::Status(arguments) => return commands::status(&arguments),
        Command::Export(arguments) => commands::export(&arguments)?,
        Command::Certs(arguments) => commands::certs(arguments)?,
        Command::Agent(arguments) => commands::agent(arguments).await?,
        Command::Verify(arguments) => return commands::verify(&arguments),
        Command::Simulate(arguments) => commands::simulate(&arguments)?,
        Command::Bench(arguments) => commands::bench(arguments, live).await?,
        Command::Settle(arguments) => commands::settle(arguments, live).await?,
        Command::Import(arguments) => commands::import(arguments)?,
        Command::Report(arguments) => commands::report(&arguments)?,
        Command::Schema(arguments) => commands::schema(&arguments),
        Command::Completions(arguments) => commands::completions(&arguments),
        Command::Compare(arguments) => commands::compare(arguments, live).await?,
    }
    Ok(true)
}

fn report(error: &ClearError, json: bool) {
    use std::io::Write;
    let lines = match error {
        ClearError::Faults(faults) => faults.0.iter().map(ToString::to_string).collect(),
        other => vec![other.to_string()],
    };
    if json {
        return lines.iter().for_each(|line| tracing::error!("{line}"));
    }
    // With standard error closed there is nobody left to tell.
    drop(lines.iter().try_for_each(|line| writeln!(std::io::stderr(), "error: {line}")));
}
