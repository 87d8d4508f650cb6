//! What the members of a synchronous area bring to its frequency.
//!
//! The limits are rows on sums, so the monitor writes them as a single area would, with a term for each other member's part.
//! That member only keeps its own sum beyond the term. For one that is lost, the monitor counts what it has agreed to.

use good_lp::{Expression, Variable};
use tieline_common::Span;
use tieline_common::border::{Kind, Service};
use tieline_common::exchange::Limit;
use tieline_common::market::{Member, SynchronousArea};

use super::Draft;

impl<'a> Draft<'a> {
    /// The synchronous area whose frequency limits this area shares, and this area as its member.
    pub(super) fn shared(&self) -> Option<(&'a SynchronousArea, &'a Member)> {
        let (whole, at) = self.day.market.membership(self.area.index)?;
        whole.frequency.map(|_| (whole, &whole.members[at]))
    }

    /// Whether another member holds its frequency limits.
    pub(super) fn is_monitored(&self) -> bool {
        self.day.market.monitor(self.area.index) != self.area.index
    }

    /// Those whose parts the area counts, if it is a monitor.
    pub(super) fn other_members(&self) -> Vec<&'a Member> {
        let members = self.shared().filter(|_| !self.is_monitored()).into_iter().flat_map(|(whole, _)| &whole.members);
        members.filter(|member| member.area != Some(self.area.index)).collect()
    }

    /// The member's term, or what it has agreed to.
    pub(super) fn part_of(&self, member: &Member, service: Service, period: usize) -> Expression {
        let term = member.area.and_then(|member| self.terms.find(self.day, Kind::Service { member, service }, period));
        let agreed = || self.shared().map_or(0.0, |(whole, _)| self.day.agreed_service(whole, member, service, period));
        term.map_or_else(|| agreed().into(), Into::into)
    }

    pub(super) fn of_others(&self, service: Service, period: usize) -> Expression {
        self.other_members().into_iter().map(|member| self.part_of(member, service, period)).sum()
    }

    /// What the area has undertaken. For a monitor that is `otherwise`, unless it is in a fallback.
    fn undertaken(&self, service: Service, period: usize, otherwise: fn(Span) -> f64) -> Option<Expression> {
        let (whole, member) = self.shared()?;
        if self.is_monitored() {
            return Some(self.part_of(member, service, period));
        }
        if !member.undertaken.is_empty() && period >= self.day.horizon.delivered() {
            return None;
        }
        let agreed = self.day.agreed_service(whole, member, service, period);
        let otherwise = otherwise(service.span(whole, member));
        (agreed != otherwise)
            .then(|| otherwise + (agreed - otherwise) * self.part_of(member, Service::Fallback, period))
    }

    /// Requires the area's `own` sum to be at least what it has undertaken to bring.
    pub(super) fn bring(&mut self, service: Service, period: usize, own: Expression) {
        let limit = match service {
            Service::Inertia => Limit::Rocof,
            Service::Reserve => Limit::IncidentReserve,
            _ => Limit::SteadyState,
        };
        if let Some(least) = self.undertaken(service, period, |span| span.lower) {
            self.limit(limit, period, own.geq(least));
        }
    }

    /// Requires the area's `own` loss to be at most what it has said that it is.
    pub(super) fn stay_within(&mut self, service: Service, period: usize, own: Expression) {
        if let Some(most) = self.undertaken(service, period, |span| span.upper) {
            self.limit(Limit::IncidentReserve, period, own.leq(most));
        }
    }

    /// Makes φ that of all members. Once one is lost, it is the one that they have agreed on.
    pub(super) fn share_level(&mut self, period: usize, level: Variable) {
        let own = self.shared().map(|(_, member)| member).filter(|_| self.is_monitored());
        for member in self.other_members().into_iter().chain(own) {
            self.builder.require(self.part_of(member, Service::Level, period).eq(level));
        }
    }
}
