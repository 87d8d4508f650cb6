//! Standard error: the log, and on a terminal one line of progress below it.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use tieline_coordinator::{Iteration, Observer};
use tracing_subscriber::EnvFilter;

use crate::tables::{money, percent};

#[derive(Clone)]
pub struct Live(ProgressBar);

impl Live {
    /// The agents' own notices are shown only by a process that is `serving`.
    pub fn start(quiet: bool, json: bool, serving: bool) -> Self {
        let terminal = io::stderr().is_terminal() && !json;
        let live = Self(if terminal && !quiet { ProgressBar::new_spinner() } else { ProgressBar::hidden() });
        live.0.set_style(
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
        let writer = live.clone();
        let log = tracing_subscriber::fmt().with_env_filter(filter).with_target(false).with_ansi(colour);
        let log = log.with_writer(move || writer.clone());
        if json {
            log.json().flatten_event(true).with_span_list(false).init()
        } else {
            log.init()
        }
        live
    }

    pub fn observer(&self) -> Observer {
        let bar = self.0.clone();
        bar.enable_steady_tick(Duration::from_millis(200));
        Arc::new(move |now| bar.set_message(describe(now)))
    }

    pub fn finish(&self) {
        self.0.finish_and_clear();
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

impl Write for Live {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.suspend(|| io::stderr().write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}
