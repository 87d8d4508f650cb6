//! The commands: parse, call, print. The program and the Python package are two faces on them.

mod arguments;
mod commands;
mod console;
mod tables;

use std::ffi::OsString;
use std::io::Write;

use tieline_common::Stop;
use tieline_results::ClearError;
use tracing::Dispatch;

use self::arguments::{Arguments, Command, LogFormat};
use self::console::Console;
pub use self::console::{Listener, Word};

/// Exit status 1: no schedule, or violations found.
const FAILED: u8 = 1;
/// Exit status 2: bad input or usage.
const BAD_INPUT: u8 = 2;

/// How this program is started again, and with which words it was.
struct Invocation {
    launcher: Vec<OsString>,
    words: Vec<OsString>,
}

/// Runs the command in `words` on the terminal, and returns the exit status. `launcher` starts another such process.
pub fn main(launcher: Vec<OsString>, words: Vec<OsString>) -> u8 {
    let arguments = Arguments::read(&words);
    let json = arguments.log_format == LogFormat::Json;
    let (console, log) =
        Console::of_terminal(arguments.quiet, arguments.verbose, json, matches!(arguments.command, Command::Agent(_)));
    drop(tracing::dispatcher::set_global_default(log.clone()));
    let outcome = run_to_end(arguments.command, &Invocation { launcher, words }, &console, log);
    console.finish();
    match outcome {
        Ok(true) => 0,
        Ok(false) => FAILED,
        Err(error) => {
            report(&error, json);
            if error.is_bad_input() { BAD_INPUT } else { FAILED }
        }
    }
}

/// Runs a command for another program, which hears all that it says. It leaves signals, the environment's flags and the
/// process's log alone. Returns whether the command's check passed.
pub fn call(launcher: Vec<OsString>, words: Vec<OsString>, stop: Stop, listener: Listener) -> Result<bool, ClearError> {
    let command = Arguments::of_words(&words).map_err(ClearError::Usage)?.command;
    let (console, log) = Console::of_caller(listener, stop);
    run_to_end(command, &Invocation { launcher, words }, &console, log)
}

fn run_to_end(command: Command, invocation: &Invocation, console: &Console, log: Dispatch) -> Result<bool, ClearError> {
    let _logging = tracing::dispatcher::set_default(&log);
    let on_thread_start = move || std::mem::forget(tracing::dispatcher::set_default(&log));
    crate::run_to_end(on_thread_start, run(command, invocation, console))
}

async fn run(command: Command, invocation: &Invocation, console: &Console) -> Result<bool, ClearError> {
    match command {
        Command::Example(arguments) => commands::example(&arguments, console)?,
        Command::Check(arguments) => commands::check(&arguments, console)?,
        Command::Clear(arguments) => return commands::clear(*arguments, console).await,
        Command::Island(arguments) => commands::island(arguments, console).await?,
        Command::Status(arguments) => return commands::status(&arguments, console),
        Command::Export(arguments) => commands::export(&arguments, console)?,
        Command::Certs(arguments) => commands::certs(arguments, console)?,
        Command::Agent(arguments) => commands::agent(arguments, console).await?,
        Command::Verify(arguments) => return commands::verify(&arguments, console),
        Command::Simulate(arguments) => commands::simulate(&arguments, console)?,
        Command::Bench(arguments) => commands::bench(arguments, invocation, console).await?,
        Command::Settle(arguments) => commands::settle(arguments, console).await?,
        Command::Split(arguments) => commands::split(&arguments, console)?,
        Command::Import(arguments) => commands::import(arguments, console)?,
        Command::Report(arguments) => commands::report(&arguments, console)?,
        Command::Explain(arguments) => commands::explain(&arguments, console)?,
        Command::Diff(arguments) => commands::diff(&arguments, console)?,
        Command::Schema(arguments) => commands::schema(&arguments, console),
        Command::Completions(arguments) => commands::completions(&arguments, console),
        Command::Compare(arguments) => commands::compare(arguments, console).await?,
    }
    Ok(true)
}

/// One for each fault.
pub fn messages(error: &ClearError) -> Vec<String> {
    match error {
        ClearError::Faults(faults) => faults.0.iter().map(ToString::to_string).collect(),
        other => vec![other.to_string()],
    }
}

fn report(error: &ClearError, json: bool) {
    if json {
        return messages(error).iter().for_each(|line| tracing::error!("{line}"));
    }
    // With standard error closed there is nobody left to tell.
    drop(messages(error).iter().try_for_each(|line| writeln!(std::io::stderr(), "error: {line}")));
}
