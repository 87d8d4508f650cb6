//! An area's response to a sudden loss, in closed form.
//!
//! The model is that of *Towards Optimal Coordination between Regional Groups: HVDC Supplementary
//! Power Control* (Tosatto et al.), in MW and Hz.

use serde::{Deserialize, Serialize};

/// The `[frequency]` table of an area.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Frequency {
    pub nominal_hz: f64,
    pub rocof_limit_hz_per_s: f64,
    pub nadir_limit_hz: f64,
    pub steady_state_limit_hz: f64,
    pub incident_mw: f64,
    pub damping_mw_per_hz: f64,
    pub turbine_time_constant_s: f64,
}

/// What is online and responding in one area and period.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Aggregates {
    /// M, in MW·s/Hz.
    pub inertia: f64,
    /// Rg, in MW/Hz.
    pub droop: f64,
    /// Fg, the part of Rg that acts at once, in MW/Hz.
    pub fast_droop: f64,
    /// Rc, the droop of the links that support the area, in MW/Hz.
    pub support: f64,
}

impl std::ops::Add for Aggregates {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            inertia: self.inertia + other.inertia,
            droop: self.droop + other.droop,
            fast_droop: self.fast_droop + other.fast_droop,
            support: self.support + other.support,
        }
    }
}

/// The loss withstood per hertz of dip, W, in MW/Hz.
///
/// `fast` is D + F, the response that acts at once, and `slow` is R − F, the response behind the
/// turbines' time constant. W is homogeneous of degree one in the first three arguments and rises
/// with each, but is neither convex nor concave.
pub fn stiffness(inertia: f64, fast: f64, slow: f64, turbine_s: f64) -> f64 {
    if inertia <= 0.0 || slow <= 0.0 {
        return fast;
    }
    let natural_squared = (fast + slow) / (inertia * turbine_s);
    let decay = (inertia + turbine_s * fast) / (2.0 * inertia * turbine_s);
    let lead = decay - 1.0 / turbine_s;
    let discriminant = natural_squared - decay * decay;
    let damped = discriminant.abs().sqrt();
    let nadir_time = if discriminant > 0.0 {
        damped.atan2(lead) / damped
    } else if lead <= damped {
        // Without an overshoot the dip only approaches its steady state.
        return fast + slow;
    } else if damped == 0.0 {
        1.0 / lead
    } else {
        (damped / lead).atanh() / damped
    };
    (fast + slow) / (1.0 + (turbine_s * slow / inertia).sqrt() * (-decay * nadir_time).exp())
}

impl Frequency {
    pub fn stiffness(&self, of: &Aggregates) -> f64 {
        let fast = self.damping_mw_per_hz + of.fast_droop + of.support;
        stiffness(of.inertia, fast, of.droop - of.fast_droop, self.turbine_time_constant_s)
    }

    pub fn rocof_hz_per_s(&self, of: &Aggregates) -> f64 {
        self.deviation(of.inertia)
    }

    /// Converters have withdrawn by then, so they do not count.
    pub fn steady_state_hz(&self, of: &Aggregates) -> f64 {
        self.deviation(self.damping_mw_per_hz + of.droop)
    }

    /// `taken_back` is Σ k² / W over the bilateral supporters, in MW/Hz.
    pub fn nadir_hz(&self, of: &Aggregates, taken_back: f64) -> f64 {
        self.deviation(self.stiffness(of) - taken_back)
    }

    fn deviation(&self, resistance: f64) -> f64 {
        if self.incident_mw == 0.0 { 0.0 } else { self.incident_mw / resistance.max(0.0) }
    }
}
