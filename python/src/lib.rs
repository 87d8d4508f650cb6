//! `tieline._native`: a command on a thread of its own, which Python watches without holding its lock.

use std::ffi::OsString;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use parking_lot::Mutex;
use pyo3::prelude::*;
use tieline::program::{self, Word};
use tieline_common::Stop;

/// As much as a program's first thread has.
const STACK_BYTES: usize = 8 << 20;

/// A kind, and its lines.
type Event = (&'static str, Vec<String>);

#[pyclass(frozen)]
struct Job {
    events: Mutex<Receiver<Event>>,
    stop: Stop,
}

fn event(word: Word) -> Event {
    match word {
        Word::Printed(text) => ("printed", vec![text]),
        Word::Warning(text) => ("warning", vec![text]),
        Word::Progress(text) => ("progress", vec![text]),
    }
}

#[pymethods]
impl Job {
    #[new]
    fn new(launcher: Vec<OsString>, words: Vec<OsString>) -> PyResult<Self> {
        let ((sender, events), stop) = (mpsc::channel(), Stop::default());
        let (own_stop, last) = (stop.clone(), sender.clone());
        std::thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
            let end =
                match program::call(launcher, words, own_stop, Arc::new(move |word| drop(sender.send(event(word))))) {
                    Ok(_) => ("done", Vec::new()),
                    Err(error) => {
                        (if error.is_bad_input() { "bad_input" } else { "failed" }, program::messages(&error))
                    }
                };
            drop(last.send(end));
        })?;
        Ok(Self { events: events.into(), stop })
    }

    /// The next event, unless it takes longer than this.
    fn wait(&self, python: Python, milliseconds: u64) -> Option<Event> {
        let events = || self.events.lock();
        match python.detach(|| events().recv_timeout(Duration::from_millis(milliseconds))) {
            Ok(event) => Some(event),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => Some(("failed", vec!["the command ended without an answer".into()])),
        }
    }

    fn cancel(&self) {
        self.stop.cancel();
    }
}

/// The program itself. Returns its exit status.
#[pyfunction]
fn run_program(python: Python, launcher: Vec<OsString>, words: Vec<OsString>) -> u8 {
    python.detach(|| program::main(launcher, words))
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Job>()?;
    module.add_function(wrap_pyfunction!(run_program, module)?)
}
