//! What each mechanism of an agent's search has taken and brought. It goes to the agent's own log when a session ends.

use std::collections::BTreeMap;
use std::time::Instant;

use parking_lot::Mutex;

#[derive(Debug)]
pub(super) struct Statistics {
    area: String,
    tallies: Mutex<BTreeMap<&'static str, Tally>>,
}

#[derive(Debug, Default)]
struct Tally {
    calls: u32,
    seconds: f64,
    /// The calls that gave the first commitment, or a cheaper one.
    wins: u32,
    gain: f64,
}

pub(super) struct Call<'a> {
    statistics: &'a Statistics,
    name: &'static str,
    began: Instant,
}

impl Statistics {
    pub fn new(area: String) -> Self {
        Self { area, tallies: Mutex::default() }
    }

    pub fn begin(&self, name: &'static str) -> Call<'_> {
        Call { statistics: self, name, began: Instant::now() }
    }
}

impl Call<'_> {
    /// Takes the objective of the best commitment before and after the call, where there is one.
    pub fn end(self, before: Option<f64>, after: Option<f64>) {
        let mut tallies = self.statistics.tallies.lock();
        let tally = tallies.entry(self.name).or_default();
        tally.calls += 1;
        tally.seconds += self.began.elapsed().as_secs_f64();
        tally.wins += u32::from(after != before);
        tally.gain += before.zip(after).map_or(0.0, |(before, after)| before - after);
    }
}

impl Drop for Statistics {
    fn drop(&mut self) {
        for (mechanism, &Tally { calls, seconds, wins, gain }) in &*self.tallies.lock() {
            tracing::debug!(area = self.area, mechanism, calls, seconds = seconds as f32, wins, gain = gain.round());
        }
    }
}
