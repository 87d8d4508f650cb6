//! Threads that own solvers. A HiGHS instance cannot move between threads.

use std::sync::{Arc, mpsc};

use tieline_common::Stop;
use tokio::sync::{Semaphore, oneshot};
use tonic::Status;

use crate::optimiser::WarmStarts;

type Job = Box<dyn FnOnce(&mut WarmStarts) + Send>;

/// A thread with one lane's warm starts. It ends when this is dropped.
pub(super) struct Worker {
    jobs: mpsc::Sender<Job>,
    /// A job holds a permit of each.
    cores: Vec<Arc<Semaphore>>,
}

/// Stops the solver when a cancelled call drops its handler.
struct CancelOnDrop(Stop);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

impl Worker {
    pub fn start(cores: &[&Arc<Semaphore>]) -> Result<Self, Status> {
        let (jobs, queue) = mpsc::channel::<Job>();
        let work = move || {
            let mut lane = WarmStarts::default();
            queue.into_iter().for_each(|job| job(&mut lane));
        };
        let thread = std::thread::Builder::new().name("solver".into()).stack_size(16 << 20).spawn(work);
        thread.map_err(no_thread)?;
        Ok(Self { jobs, cores: cores.iter().copied().cloned().collect() })
    }

    /// Runs `job` once a core is free. Its `seconds` count from now.
    pub async fn run<T: Send + 'static>(
        &self,
        seconds: f64,
        job: impl FnOnce(&mut WarmStarts, &Stop) -> Result<T, Status> + Send + 'static,
    ) -> Result<T, Status> {
        let stop = Stop::default().within(seconds);
        let _guard = CancelOnDrop(stop.clone());
        let mut core = Vec::new();
        for cores in &self.cores {
            core.push(cores.clone().acquire_owned().await.map_err(lost)?);
        }
        let (reply, outcome) = oneshot::channel();
        let span = tracing::Span::current();
        let job = move |lane: &mut WarmStarts| {
            let result = span.in_scope(|| job(lane, &stop));
            drop(core);
            // Nobody listens after a cancellation.
            drop(reply.send(result));
        };
        self.jobs.send(Box::new(job)).map_err(lost)?;
        outcome.await.map_err(lost)?
    }
}

fn lost<E>(_: E) -> Status {
    Status::internal("the solver's thread has ended")
}

pub(super) fn no_thread(error: std::io::Error) -> Status {
    Status::internal(format!("it has run out of memory or of threads: {error}"))
}
