//! Where a command's results, log and progress go, and who may stop it.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use tieline_common::Stop;
use tieline_results::{Iteration, Observer};
use tracing::Dispatch;
use tracing_subscriber::EnvFilter;

use super::tables::{money, percent};

/// What a command tells the program that called it.
pub enum Word {
    Printed(String),
    Warning(String),
    /// The state of the search, in one line.
    Progress(String),
}

pub type Listener = Arc<dyn Fn(Word) + Send + Sync>;

#[derive(Clone)]
pub(super) enum Console {
    /// Results go to standard output. The log goes to standard error, on a terminal with one line of progress below it.
    Terminal {
        bar: ProgressBar,
        is_verbose: bool,
    },
    Caller(Listener, Stop),
}

impl Console {
    /// The agents' own notices are shown only by a process that is `serving`.
    pub fn of_terminal(quiet: bool, is_verbose: bool, json: bool, serving: bool) -> (Self, Dispatch) {
        let terminal = io::stderr().is_terminal() && !json;
        let bar = if terminal && !quiet { ProgressBar::new_spinner() } else { ProgressBar::hidden() };
        bar.set_style(
            ProgressStyle::with_template("{spinner} {elapsed:>3} {wide_msg}")
                .unwrap_or(ProgressStyle::default_spinner()),
        );
        let level = if quiet {
            "error"
        } else if serving {
            "warn,tieline=info,serving=info"
        } else {
            "warn,tieline=info"
        };
        let filter = EnvFilter::try_from_env("TIELINE_LOG").unwrap_or_else(|_| EnvFilter::new(level));
        let colour = terminal && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        let (console, writer) = (Self::Terminal { bar: bar.clone(), is_verbose }, Self::Terminal { bar, is_verbose });
        let log = tracing_subscriber::fmt().with_env_filter(filter).with_target(false).with_ansi(colour);
        let log = log.with_writer(move || writer.clone());
        (console, if json { log.json().flatten_event(true).with_span_list(false).into() } else { log.into() })
    }

    pub fn of_caller(listener: Listener, stop: Stop) -> (Self, Dispatch) {
        let console = Self::Caller(listener, stop);
        let log = tracing_subscriber::fmt().with_max_level(tracing::Level::WARN).with_target(false).with_level(false);
        let writer = console.clone();
        (console, log.with_ansi(false).without_time().with_writer(move || writer.clone()).into())
    }

    /// Prints a result. A reader that has closed the pipe wants no more, which is no failure.
    pub fn print(&self, text: impl Display) {
        match self {
            Self::Terminal { .. } => drop(writeln!(io::stdout(), "{text}")),
            Self::Caller(listener, _) => listener(Word::Printed(text.to_string())),
        }
    }

    /// Shows what only a verbose run does, beside the log.
    pub fn detail(&self, text: impl Display) {
        if let Self::Terminal { is_verbose: true, .. } = self {
            drop(writeln!(io::stderr(), "{text}"));
        }
    }

    pub fn print_json(&self, value: &impl serde::Serialize) {
        self.print(format!("{:#}", serde_json::json!(value)));
    }

    pub fn show(&self, progress: String) {
        match self {
            Self::Terminal { bar, .. } => bar.set_message(progress),
            Self::Caller(listener, _) => listener(Word::Progress(progress)),
        }
    }

    pub fn observer(&self) -> Observer {
        if let Self::Terminal { bar, .. } = self {
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        let console = self.clone();
        Arc::new(move |now| console.show(describe(now)))
    }

    /// On a terminal, a run ends with its best schedule at a first signal, and at once at a second.
    pub fn stop(&self) -> Stop {
        if let Self::Caller(_, stop) = self {
            return stop.clone();
        }
        let stop = Stop::default();
        let signalled = stop.clone();
        tokio::spawn(async move {
            termination().await;
            tracing::warn!("stopping, and writing the best schedule so far");
            signalled.cancel();
            termination().await;
            std::process::exit(super::FAILED.into());
        });
        stop
    }

    pub fn caller_has_stopped(&self) -> bool {
        matches!(self, Self::Caller(_, stop) if stop.is_cancelled())
    }

    pub fn finish(&self) {
        if let Self::Terminal { bar, .. } = self {
            bar.finish_and_clear();
        }
    }
}

/// Ends at the next SIGINT or SIGTERM.
pub(super) async fn termination() {
    #[cfg(unix)]
    if let Ok(mut terminate) = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate()) {
        return tokio::select! {
            _ = terminate.recv() => {}
            Ok(()) = tokio::signal::ctrl_c() => {}
        };
    }
    if tokio::signal::ctrl_c().await.is_err() {
        std::future::pending().await
    }
}

fn describe(now: &Iteration) -> String {
    let mut parts = vec![format!("{} {:<8} round {}", now.day, now.phase.name(), now.round)];
    parts.extend(now.best_cost.map(|cost| format!("cost {}", money(cost))));
    parts.extend(now.lower_bound.map(|bound| format!("bound {}", money(bound))));
    parts.extend(
        now.best_cost
            .zip(now.lower_bound)
            .map(|(cost, bound)| format!("gap {}", percent((cost - bound) / cost.abs().max(1.0)))),
    );
    parts.extend(now.mismatch_mw.map(|mw| format!("mismatch {mw:.1} MW")));
    parts.join("  ")
}

/// The log's writer, which is given one whole entry at a time.
impl Write for Console {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Terminal { bar, .. } => return bar.suspend(|| io::stderr().write(bytes)),
            Self::Caller(listener, _) => listener(Word::Warning(String::from_utf8_lossy(bytes).trim().into())),
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}
