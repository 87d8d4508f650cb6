//! The calls of `agent.proto`: check the request, hand the work to a thread, convert the outcome.

use std::sync::Arc;

use tieline_common::border::TermName;
use tieline_common::exchange::{Description, Opening, Question};
use tieline_common::response::Surroundings;
use tieline_proto::v1::area_agent_server::AreaAgent;
use tieline_proto::{Malformed, PROTOCOL, read_offers, read_plan, read_session, read_surroundings, v1};
use tonic::{Request, Response, Status};

use super::session::Session;
use super::{Agent, Shared};
use crate::optimiser::lock;
use crate::results::Schedule;

/// An explanation is a courtesy, and is not worth a long wait.
const EXPLAIN_SECONDS: f64 = 20.0;

type Reply<T> = Result<Response<T>, Status>;

impl Agent {
    /// Runs work that reads or writes files.
    async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Shared) -> Result<T, Status> + Send + 'static,
    ) -> Result<T, Status> {
        let shared = self.0.clone();
        tokio::task::spawn_blocking(move || work(&shared)).await.map_err(|_| Status::internal("the call failed"))?
    }

    /// Runs work on the schedule of a plan.
    async fn with_schedule<T: Send + 'static>(
        &self,
        session: &Option<v1::Session>,
        plan: Option<v1::Plan>,
        work: impl FnOnce(&Session, Schedule) -> Result<T, Status> + Send + 'static,
    ) -> Result<T, Status> {
        let (session, plan) = (self.0.session(&read_session(session)?)?, read_plan(plan)?);
        let shared = Arc::clone(&session);
        session.desk.run(f64::INFINITY, move |_, _| work(&shared, shared.schedule(&plan)?)).await
    }
}

fn surroundings(session: &Session, wire: Option<v1::Surroundings>) -> Result<Surroundings, Malformed> {
    read_surroundings(&session.day().market, session.day().horizon.delivered(), wire)
}

fn refused(error: impl ToString) -> Status {
    Status::failed_precondition(error.to_string())
}

#[tonic::async_trait]
impl AreaAgent for Agent {
    async fn describe(&self, request: Request<v1::DescribeRequest>) -> Reply<v1::DescribeResponse> {
        let theirs = request.into_inner().protocol;
        if theirs != PROTOCOL {
            return Err(refused(format!(
                "this agent speaks protocol version {PROTOCOL}, and the coordinator version {theirs}"
            )));
        }
        let area = self.blocking(Shared::read_area).await?;
        let description = Description {
            market: self.0.settings.market.facts(),
            disclosure: area.disclosure(),
            profiles: area.profiles.span(),
            term_kinds: TermName::KINDS.map(String::from).to_vec(),
            area: area.name,
        };
        Ok(Response::new(description.into()))
    }

    async fn open(&self, request: Request<v1::OpenRequest>) -> Reply<v1::OpenResponse> {
        let key = read_session(&request.get_ref().session)?;
        let opening = Opening::try_from(request.into_inner())?;
        match self.0.session(&key) {
            Ok(open) if open.opening == opening => {}
            Ok(_) => return Err(refused("this run and day are open under other rules")),
            Err(_) => {
                self.blocking(move |agent| agent.admit(key.clone(), Session::open(agent, &key, opening)?)).await?
            }
        }
        Ok(Response::new(v1::OpenResponse {}))
    }

    async fn solve(&self, request: Request<v1::SolveRequest>) -> Reply<v1::SolveResponse> {
        let session = self.0.session(&read_session(&request.get_ref().session)?)?;
        let seconds = request.get_ref().seconds.unwrap_or(f64::INFINITY);
        let Question { lane, task, offers } = request.into_inner().try_into()?;
        session.require_one_per_term("offers", offers.len())?;
        let optimiser = session.optimiser.clone();
        let answer = session.lanes[lane]
            .run(seconds, move |lane, stop| Ok(optimiser.solve(lane, &task, &offers, stop, &mut |_| {})?));
        Ok(Response::new(answer.await?.into()))
    }

    async fn explain(&self, request: Request<v1::ExplainRequest>) -> Reply<v1::ExplainResponse> {
        let request = request.into_inner();
        let (session, offers) = (self.0.session(&read_session(&request.session)?)?, read_offers(request.offers)?);
        session.require_one_per_term("offers", offers.len())?;
        let optimiser = session.optimiser.clone();
        let shortfalls =
            session.desk.run(EXPLAIN_SECONDS, move |_, stop| Ok(optimiser.explain(&offers, stop)?)).await?;
        Ok(Response::new(v1::ExplainResponse {
            shortfalls: shortfalls.into_iter().map(|(_, shortfall)| shortfall.into()).collect(),
        }))
    }

    async fn assess(&self, request: Request<v1::AssessRequest>) -> Reply<v1::AssessResponse> {
        let v1::AssessRequest { session, plan } = request.into_inner();
        Ok(Response::new(self.with_schedule(&session, plan, |_, schedule| Ok(schedule.assess())).await?.into()))
    }

    async fn simulate(&self, request: Request<v1::SimulateRequest>) -> Reply<v1::SimulateResponse> {
        let request = request.into_inner();
        let simulate = move |session: &Session, schedule: Schedule| {
            let surroundings = surroundings(session, request.surroundings)?;
            let nadirs_hz = schedule.nadirs_hz(&surroundings);
            if request.tighten {
                schedule.tighten(&nadirs_hz, &surroundings);
            }
            Ok(v1::SimulateResponse { nadirs_hz })
        };
        Ok(Response::new(self.with_schedule(&request.session, request.plan, simulate).await?))
    }

    async fn prepare(&self, request: Request<v1::PrepareRequest>) -> Reply<v1::PrepareResponse> {
        let request = request.into_inner();
        let (key, pricing) = (read_session(&request.session)?, read_offers(request.pricing)?);
        let files = move |session: &Session, schedule: Schedule| {
            session.require_one_per_term("pricing", pricing.len())?;
            Ok(schedule.files(&surroundings(session, request.surroundings)?, &pricing)?)
        };
        let files = self.with_schedule(&request.session, request.plan, files).await?;
        self.blocking(move |agent| lock(&agent.store).prepare(&key, &files).map_err(refused)).await?;
        Ok(Response::new(v1::PrepareResponse {}))
    }

    async fn publish(&self, request: Request<v1::PublishRequest>) -> Reply<v1::PublishResponse> {
        let key = read_session(&request.get_ref().session)?;
        tracing::info!(target: "serving", area = self.name(), run = key.run, day = %key.day, "publishing");
        self.blocking(move |agent| lock(&agent.store).publish(&key).map_err(refused)).await?;
        Ok(Response::new(v1::PublishResponse {}))
    }

    async fn close(&self, request: Request<v1::CloseRequest>) -> Reply<v1::CloseResponse> {
        lock(&self.0.sessions).remove(&read_session(&request.get_ref().session)?);
        Ok(Response::new(v1::CloseResponse {}))
    }
}
