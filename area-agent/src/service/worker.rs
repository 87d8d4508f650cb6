//! Threads that own solvers. A HiGHS instance cannot move between threads.

use std::sync::{Arc, mpsc};

use tieline_common::Stop;
use tieline_common::exchange::{Answer, Question, WORKERS};
use tokio::sync::{Semaphore, oneshot};
use tonic::Status;

use crate::cores::Cores;
use crate::optimiser::{Optimiser, OptimiserError, WarmStarts};

type Job = Box<dyn FnOnce(&mut WarmStarts) + Send>;

/// The threads that work on one formulation.
pub struct Workers {
    pub optimiser: Arc<Optimiser>,
    searching: [Worker; WORKERS],
    /// Works on plans, so that they never wait behind a MILP.
    pub planner: Worker,
}

impl Workers {
    pub fn start(optimiser: Optimiser, cores: &Cores) -> Result<Self, Status> {
        Ok(Self {
            optimiser: Arc::new(optimiser),
            searching: [Worker::start(&[&cores.searching])?, Worker::start(&[&cores.second_worker, &cores.searching])?],
            planner: Worker::start(&[&cores.planning])?,
        })
    }

    /// Answers with what has been found after these seconds.
    pub async fn solve(&self, question: Question, seconds: f64) -> Result<Answer, Status> {
        let (Question { worker, task, offers, bidding }, optimiser) = (question, self.optimiser.clone());
        let solve = move |starts: &mut WarmStarts, stop: &Stop| {
            let answer = match bidding {
                Some(bidding) => optimiser.solve_with_bids(starts, &task, &offers, &bidding, stop),
                None => optimiser.solve(starts, &task, &offers, stop),
            };
            Ok(answer.or_else(OptimiserError::into_no_answer)?)
        };
        self.searching[worker].run(seconds, solve).await
    }
}

/// A thread with its own warm starts. It ends when this is dropped.
pub struct Worker {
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
    fn start(cores: &[&Arc<Semaphore>]) -> Result<Self, Status> {
        let (jobs, queue) = mpsc::channel::<Job>();
        let work = move || {
            let mut starts = WarmStarts::default();
            queue.into_iter().for_each(|job| job(&mut starts));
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
        let (span, clock) = (tracing::Span::current(), tieline_common::clock::hold());
        let job = move |starts: &mut WarmStarts| {
            let result = span.in_scope(|| job(starts, &stop));
            drop(core);
            // Nobody listens after a cancellation.
            drop(reply.send(result));
            drop(clock);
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
