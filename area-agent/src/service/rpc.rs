//! The calls of `agent.proto`: check the request, hand the work to a thread, convert the outcome.

use std::sync::Arc;

use tieline_common::exchange::{Description, Opening, Question, SessionKey, Shortfall};
use tieline_common::output::area_folder;
use tieline_common::revision::Readiness;
use tieline_proto::v1::area_agent_server::AreaAgent;
use tieline_proto::{PROTOCOL, check_offers, read_day, read_look_ahead, read_offers, read_plan, read_session, v1};
use tonic::{Code, Request, Response, Status};
use tracing::Instrument;

use super::inputs::Inputs;
use super::session::{Session, data_has_changed};
use super::{Agent, Shared};
use crate::data::Start;
use crate::results::Schedule;
use crate::store::StoreError;

/// An explanation is a courtesy, and is not worth a long wait.
const EXPLAIN_SECONDS: f64 = 20.0;

type Reply<T> = Result<Response<T>, Status>;

impl Agent {
    /// Counts a call, and logs its failure.
    async fn answer<T>(&self, method: &'static str, work: impl Future<Output = Result<T, Status>>) -> Reply<T> {
        let (mut call, outcome) = (self.0.metrics.begin(method), work.await);
        call.code = outcome.as_ref().map_or_else(Status::code, |_| Code::Ok);
        if let Err(status) = &outcome {
            tracing::info!(target: "serving", method, "refused: {}", status.message());
        }
        outcome.map(Response::new)
    }

    /// The same for a call about one session, whose run every line of the log then names.
    async fn answer_in<T, F: Future<Output = Result<T, Status>>>(
        &self,
        method: &'static str,
        session: Option<v1::Session>,
        work: impl FnOnce(SessionKey) -> F,
    ) -> Reply<T> {
        match read_session(&session) {
            Ok(key) => {
                let span = tracing::error_span!("session", run = key.run, day = %key.day, attempt = key.attempt);
                self.answer(method, work(key)).instrument(span).await
            }
            Err(malformed) => self.answer(method, async { Err(malformed.into()) }).await,
        }
    }

    fn session(&self, key: &SessionKey) -> Result<Arc<Session>, Status> {
        self.0.sessions.lock().get(key)
    }

    /// Runs work that reads or writes files.
    async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Shared) -> Result<T, Status> + Send + 'static,
    ) -> Result<T, Status> {
        let (shared, span) = (self.0.clone(), tracing::Span::current());
        let (reply, done) = tokio::sync::oneshot::channel();
        let clock = tieline_common::clock::hold();
        let answer = move || {
            drop(reply.send(span.in_scope(|| work(&shared))));
            drop(clock);
        };
        // Unlike a pool, this says so if there is no memory for another thread.
        std::thread::Builder::new().spawn(answer).map_err(super::worker::no_thread)?;
        done.await.map_err(|_| Status::internal("the call failed"))?
    }

    /// Runs work on the schedule of a plan.
    async fn with_schedule<T: Send + 'static>(
        &self,
        key: SessionKey,
        plan: Option<v1::Plan>,
        work: impl FnOnce(&Session, Schedule) -> Result<T, Status> + Send + 'static,
    ) -> Result<T, Status> {
        let (session, plan) = (self.session(&key)?, read_plan(plan)?);
        let shared = Arc::clone(&session);
        session.workers.planner.run(f64::INFINITY, move |_, _| work(&shared, shared.schedule(&plan)?)).await
    }
}

impl Shared {
    fn describe(&self, request: v1::DescribeRequest) -> Result<v1::DescribeResponse, Status> {
        if request.protocol != PROTOCOL {
            return Err(Status::failed_precondition(format!(
                "this agent speaks protocol version {PROTOCOL}, and the coordinator version {}",
                request.protocol
            )));
        }
        let market = self.read_market()?;
        let differences = market.differences(&request.market, ["at the agent", "at the coordinator"]);
        if let Some(differences) = differences.filter(|_| !request.market.is_empty()) {
            return Err(Status::failed_precondition(format!("the markets differ:{differences}")));
        }
        let area = self.read_area(&market, Start::Stored)?;
        let shown = area_folder(&self.settings.earlier_results, &area.name);
        let description = Description {
            standing: self.with_store(|store| Ok(store.standing(&market.timezone, &shown)))?,
            market: market.facts(),
            disclosure: area.disclosure(),
            profiles: area.profiles.span(),
            foresight: area.foresight(&market),
            area: area.name,
        };
        Ok(description.into())
    }

    fn open(&self, key: SessionKey, opening: Opening) -> Result<v1::OpenResponse, Status> {
        let reply = |session: &Session| v1::OpenResponse {
            bids: self.settings.bids,
            convex: session.workers.optimiser.is_convex(),
            rules: Some(session.workers.optimiser.border_rules().into()),
        };
        let present = self.sessions.lock().get(&key).ok();
        if present.is_none() {
            self.sessions.lock().require_room(&key)?;
        }
        let inputs = Inputs::read(self, &key, opening.look_ahead, opening.continued)?;
        match present {
            Some(open) if open.opening != opening => {
                return Err(Status::aborted("this attempt at the day is open under other rules"));
            }
            Some(open) if open.digest != inputs.digest => return Err(data_has_changed()),
            Some(open) => return Ok(reply(&open)),
            None => {}
        }
        if let Some(kept) = self.with_store(|store| store.published(&key))? {
            return Err(self.unstored(StoreError::Published(kept.revision.schedule)));
        }
        let session = Session::open(self, &key, opening, inputs)?;
        let reply = reply(&session);
        self.sessions.lock().admit(key, session)?;
        tracing::info!(target: "serving", "opened");
        Ok(reply)
    }
}

#[tonic::async_trait]
impl AreaAgent for Agent {
    async fn describe(&self, request: Request<v1::DescribeRequest>) -> Reply<v1::DescribeResponse> {
        self.answer("Describe", self.blocking(|agent| agent.describe(request.into_inner()))).await
    }

    async fn open(&self, request: Request<v1::OpenRequest>) -> Reply<v1::OpenResponse> {
        let mut request = request.into_inner();
        let session = request.session.take();
        let open = |key| async move {
            // A call that is given up while it waits for a core builds nothing.
            let core = self.0.settings.cores.planning.clone().acquire_owned().await;
            let build = move |agent: &Shared| {
                let _core = core;
                agent.open(key, request.try_into()?)
            };
            self.blocking(build).await
        };
        self.answer_in("Open", session, open).await
    }

    async fn solve(&self, request: Request<v1::SolveRequest>) -> Reply<v1::SolveResponse> {
        let mut request = request.into_inner();
        let session = request.session.take();
        let solve = |key| async move {
            let (session, seconds) = (self.session(&key)?, request.seconds.unwrap_or(f64::INFINITY));
            let question: Question = request.try_into()?;
            check_offers(session.day_of(&question.task)?, "offers", &question.offers)?;
            Ok(session.workers.solve(question, seconds).await?.into())
        };
        self.answer_in("Solve", session, solve).await
    }

    async fn explain(&self, request: Request<v1::ExplainRequest>) -> Reply<v1::ExplainResponse> {
        let v1::ExplainRequest { session, offers } = request.into_inner();
        let explain = |key| async move {
            let (session, offers) = (self.session(&key)?, read_offers(offers)?);
            check_offers(session.day(), "offers", &offers)?;
            let optimiser = session.workers.optimiser.clone();
            let found = session
                .workers
                .planner
                .run(EXPLAIN_SECONDS, move |_, stop| Ok(optimiser.explain(&offers, stop)?))
                .await?;
            let told = |(_, mut shortfall): (usize, Shortfall)| {
                if shortfall.object.is_some() && !self.0.settings.discloses_names {
                    tracing::warn!("cannot meet, at {}, {shortfall}", session.day().horizon.label(shortfall.period));
                    shortfall.object = None;
                }
                shortfall.into()
            };
            Ok(v1::ExplainResponse { shortfalls: found.into_iter().map(told).collect() })
        };
        self.answer_in("Explain", session, explain).await
    }

    async fn assess(&self, request: Request<v1::AssessRequest>) -> Reply<v1::AssessResponse> {
        let v1::AssessRequest { session, plan } = request.into_inner();
        let assess = |key| self.with_schedule(key, plan, |_, schedule| Ok(schedule.assess().into()));
        self.answer_in("Assess", session, assess).await
    }

    async fn simulate(&self, request: Request<v1::SimulateRequest>) -> Reply<v1::SimulateResponse> {
        let v1::SimulateRequest { session, plan, surroundings: around, tighten } = request.into_inner();
        let simulate = move |session: &Session, schedule: Schedule| {
            let surroundings = session.surroundings(around)?;
            let nadirs_hz = schedule.nadirs_hz(&surroundings);
            if tighten {
                schedule.tighten(&nadirs_hz, &surroundings);
            }
            Ok(v1::SimulateResponse { nadirs_hz })
        };
        self.answer_in("Simulate", session, |key| self.with_schedule(key, plan, simulate)).await
    }

    async fn prepare(&self, request: Request<v1::PrepareRequest>) -> Reply<v1::PrepareResponse> {
        let mut request = request.into_inner();
        let (session, plan, is_fallback) = (request.session.take(), request.plan.take(), request.fallback);
        let prepare = |key: SessionKey| async move {
            let propose = move |session: &Session, schedule: Schedule| session.propose(&schedule, request);
            let proposal = self.with_schedule(key.clone(), plan, propose).await?;
            let store = move |agent: &Shared| match is_fallback {
                true => agent.with_store(|store| store.keep_fallback(&key, proposal)).map(|()| Default::default()),
                false => agent.prepare(&key, proposal),
            };
            self.blocking(store).await
        };
        self.answer_in("Prepare", session, prepare).await
    }

    async fn publish(&self, request: Request<v1::PublishRequest>) -> Reply<v1::PublishResponse> {
        let mut request = request.into_inner();
        let session = request.session.take();
        let publish = |key| self.blocking(move |agent| agent.publish(&key, request).map(|()| v1::PublishResponse {}));
        self.answer_in("Publish", session, publish).await
    }

    async fn close(&self, request: Request<v1::CloseRequest>) -> Reply<v1::CloseResponse> {
        let v1::CloseRequest { session, abandoned } = request.into_inner();
        let close = |key| self.blocking(move |agent| agent.close(&key, abandoned).map(|()| v1::CloseResponse {}));
        self.answer_in("Close", session, close).await
    }

    async fn survey(&self, request: Request<v1::SurveyRequest>) -> Reply<v1::SurveyResponse> {
        let v1::SurveyRequest { day, withhold } = request.into_inner();
        let survey = move |agent: &Shared| agent.survey(read_day(&day)?, withhold.map(TryInto::try_into).transpose()?);
        self.answer("Survey", async { self.blocking(survey).await.map(Into::into) }).await
    }

    async fn check(&self, request: Request<v1::CheckRequest>) -> Reply<v1::CheckResponse> {
        let v1::CheckRequest { session, look_ahead_periods, look_ahead_minutes, continued } = request.into_inner();
        let check = |key| {
            self.blocking(move |agent| {
                let look_ahead = read_look_ahead(look_ahead_periods, look_ahead_minutes)?;
                let Inputs { digest, start, undertakings, is_continued, .. } =
                    Inputs::read(agent, &key, look_ahead, continued)?;
                Ok(Readiness { inputs: digest, midnight_mw: start.flows_mw, undertakings, is_continued }.into())
            })
        };
        self.answer_in("Check", session, check).await
    }

    async fn recall(&self, request: Request<v1::RecallRequest>) -> Reply<v1::RecallResponse> {
        self.answer_in("Recall", request.into_inner().session, |key| self.blocking(move |agent| agent.recall(&key)))
            .await
    }
}
