//! Messages about governors and fast reserves, and about what a pole's loss does.

use tieline_common::dynamics::machine::{GovernorModel, Machine};
use tieline_common::dynamics::product::{Activation, FastReserve, Ramp, Step};
use tieline_common::dynamics::response::{Cover, Exposure, Plant};

use crate::{Malformed, non_negative, parsed, v1};

/// What stands for a deviation that nothing stops.
const UNBOUNDED: f64 = 1e9;

fn write_machine(&Machine { drive, gain, room_up_mw, room_down_mw, output_mw, size_mw }: &Machine) -> v1::Machine {
    let GovernorModel { deadband_hz, lag_s, fraction, turbine_s, water_s } = drive;
    v1::Machine { gain, room_up_mw, room_down_mw, deadband_hz, lag_s, fraction, turbine_s, water_s, output_mw, size_mw }
}

fn read_machine(wire: v1::Machine) -> Result<Machine, Malformed> {
    let v1::Machine {
        gain,
        room_up_mw,
        room_down_mw,
        deadband_hz,
        lag_s,
        fraction,
        turbine_s,
        water_s,
        output_mw,
        size_mw,
    } = wire;
    non_negative(
        "a machine",
        &[gain, room_up_mw, room_down_mw, deadband_hz, lag_s, fraction, turbine_s, water_s, output_mw, size_mw],
    )?;
    Malformed::unless(water_s == 0.0 || size_mw > 0.0, || "a hydro machine has no size".into())?;
    Ok(Machine {
        drive: GovernorModel { deadband_hz, lag_s, fraction, turbine_s, water_s },
        gain,
        room_up_mw,
        room_down_mw,
        output_mw,
        size_mw,
    })
}

fn write_reserve(&FastReserve { activation, direction, volume_mw }: &FastReserve) -> v1::FastReserve {
    let direction = direction.to_string();
    match activation {
        Activation::Step(Step { trigger_hz, delay_s, duration_s }) => {
            v1::FastReserve { volume_mw, trigger_hz, delay_s, duration_s, direction, ..Default::default() }
        }
        Activation::Ramp(Ramp { deadband_hz: trigger_hz, knee_hz, knee_share, full_hz, lag_s: delay_s }) => {
            v1::FastReserve {
                volume_mw,
                trigger_hz,
                delay_s,
                duration_s: None,
                full_hz: Some(full_hz),
                knee_hz,
                knee_share,
                direction,
            }
        }
    }
}

fn read_reserve(wire: v1::FastReserve) -> Result<FastReserve, Malformed> {
    let v1::FastReserve { volume_mw, trigger_hz, delay_s, duration_s, full_hz, knee_hz, knee_share, direction } = wire;
    non_negative(
        "a fast reserve",
        [volume_mw, trigger_hz, delay_s, knee_hz, knee_share].iter().chain(&duration_s).chain(&full_hz),
    )?;
    let ramp =
        |full_hz| Activation::Ramp(Ramp { deadband_hz: trigger_hz, knee_hz, knee_share, full_hz, lag_s: delay_s });
    Ok(FastReserve {
        activation: full_hz.map_or(Activation::Step(Step { trigger_hz, delay_s, duration_s }), ramp),
        direction: parsed("a fast reserve's direction", &direction)?,
        volume_mw,
    })
}

fn write_cover(cover: &Cover) -> v1::Cover {
    let [steady_state_trip_mw, steady_state_rise_mw] = cover.steady_state_trips_mw;
    let [nadir_trip_mw, nadir_rise_mw] = cover.nadir_trips_mw;
    let machines = cover.machines.iter().map(write_machine).collect();
    v1::Cover { machines, steady_state_trip_mw, steady_state_rise_mw, nadir_trip_mw, nadir_rise_mw }
}

fn read_cover(wire: v1::Cover) -> Result<Cover, Malformed> {
    let steady_state_trips_mw = [wire.steady_state_trip_mw, wire.steady_state_rise_mw];
    let nadir_trips_mw = [wire.nadir_trip_mw, wire.nadir_rise_mw];
    non_negative("a member's cover", steady_state_trips_mw.iter().chain(&nadir_trips_mw))?;
    let machines = wire.machines.into_iter().map(read_machine).collect::<Result<_, _>>()?;
    Ok(Cover { machines, steady_state_trips_mw, nadir_trips_mw })
}

impl From<&Plant> for v1::Plant {
    fn from(plant: &Plant) -> Self {
        Self {
            machines: plant.machines.iter().map(write_machine).collect(),
            fast_reserves: plant.fast_reserves.iter().map(write_reserve).collect(),
            rocof_hz_per_s: plant.rocof_hz_per_s.min(UNBOUNDED),
            steady_state_hz: plant.steady_state_hz.min(UNBOUNDED),
            rocof_trip_mw: plant.trips_mw[0],
            steady_state_trip_mw: plant.trips_mw[1],
            steady_state_rise_mw: plant.rise_mw,
            cover: plant.cover.as_ref().map(write_cover),
        }
    }
}

impl TryFrom<v1::Plant> for Plant {
    type Error = Malformed;

    fn try_from(wire: v1::Plant) -> Result<Self, Malformed> {
        let v1::Plant { machines, fast_reserves, rocof_hz_per_s, steady_state_hz, .. } = wire;
        let (trips_mw, rise_mw) = ([wire.rocof_trip_mw, wire.steady_state_trip_mw], wire.steady_state_rise_mw);
        non_negative("a plant", &[rocof_hz_per_s, steady_state_hz, trips_mw[0], trips_mw[1], rise_mw])?;
        Ok(Self {
            cover: wire.cover.map(read_cover).transpose()?,
            trips_mw,
            rise_mw,
            machines: machines.into_iter().map(read_machine).collect::<Result<_, _>>()?,
            fast_reserves: fast_reserves.into_iter().map(read_reserve).collect::<Result<_, _>>()?,
            rocof_hz_per_s,
            steady_state_hz,
        })
    }
}

impl From<Exposure> for v1::Exposure {
    fn from(Exposure { link, period, deviation_hz, periods_over }: Exposure) -> Self {
        Self {
            link,
            period: period as u32,
            deviation_hz: deviation_hz.min(UNBOUNDED),
            periods_over: periods_over as u32,
        }
    }
}

pub fn read_exposure(wire: v1::Exposure, periods: usize) -> Result<Exposure, Malformed> {
    let (period, periods_over) = (wire.period as usize, wire.periods_over as usize);
    Malformed::unless(period < periods && periods_over <= periods, || "an exposure lies outside the day".into())?;
    non_negative("an exposure", &[wire.deviation_hz])?;
    Ok(Exposure {
        link: wire.link.replace(char::is_control, " "),
        period,
        deviation_hz: wire.deviation_hz,
        periods_over,
    })
}
