//! Which sessions are open, and which have ended.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use tieline_common::exchange::SessionKey;
use tonic::Status;

use super::session::Session;

/// How many ended sessions are remembered, so that an `Open` that arrives late does not revive one.
const REMEMBERED: usize = 64;

pub(super) struct Sessions {
    open: HashMap<SessionKey, Arc<Session>>,
    ended: VecDeque<SessionKey>,
    most: usize,
}

fn same_day(a: &SessionKey, b: &SessionKey) -> bool {
    (&a.run, a.day) == (&b.run, b.day)
}

impl Sessions {
    pub fn new(most: usize) -> Self {
        Self { open: HashMap::new(), ended: VecDeque::new(), most }
    }

    pub fn count(&self) -> usize {
        self.open.len()
    }

    pub fn get(&self, key: &SessionKey) -> Result<Arc<Session>, Status> {
        let session = self.open.get(key).cloned().ok_or_else(|| Status::not_found("the session is not open"))?;
        session.touch();
        Ok(session)
    }

    pub fn require_room(&self, key: &SessionKey) -> Result<(), Status> {
        let ended = self.ended.iter().any(|ended| same_day(ended, key) && ended.attempt >= key.attempt);
        if ended || self.open.keys().any(|open| same_day(open, key) && open.attempt > key.attempt) {
            Err(Status::aborted("this attempt at the day has ended"))
        } else if self.open.keys().filter(|open| !same_day(open, key)).count() >= self.most {
            Err(Status::resource_exhausted(format!(
                "it has no room for another session, since its limit is {}",
                self.most
            )))
        } else {
            Ok(())
        }
    }

    pub fn admit(&mut self, key: SessionKey, session: Session) -> Result<(), Status> {
        self.require_room(&key)?;
        self.open.retain(|open, _| *open == key || !same_day(open, &key));
        self.open.entry(key).or_insert_with(|| Arc::new(session));
        Ok(())
    }

    /// Ends this attempt and every earlier one.
    pub fn end(&mut self, key: SessionKey) {
        self.open.retain(|open, _| !same_day(open, &key) || open.attempt > key.attempt);
        self.ended.truncate(REMEMBERED - 1);
        self.ended.push_front(key);
    }

    /// Frees the sessions that have had no call for `idle`, and returns their keys.
    pub fn free_idle(&mut self, idle: Duration) -> Vec<SessionKey> {
        self.open.values().filter(|session| Arc::strong_count(session) > 1).for_each(|busy| busy.touch());
        self.open.extract_if(|_, session| session.idle_for() > idle).map(|(key, _)| key).collect()
    }
}
