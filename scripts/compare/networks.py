"""Random PyPSA networks, which mix all that an import calls equivalent."""

import random
from itertools import pairwise

import pandas as pd
import pypsa

LINE_TYPES = ["Al/St 240/40 2-bundle 220.0", "Al/St 240/40 4-bundle 380.0", "243-AL1/39-ST1A 110.0"]


class Builder:
    def __init__(self, seed: int) -> None:
        self.rng, self.network = random.Random(seed), pypsa.Network()
        self.commits = self.rng.random() < 0.4
        minutes, count = self.rng.choice([(60, 24), (60, 7), (60, 30), (30, 12), (15, 16), (180, 8), (120, 18)])
        self.network.set_snapshots(pd.date_range("2030-01-01", periods=count, freq=f"{minutes}min"))
        weight = self.rng.choice([minutes / 60] * 3 + [1.0, 2.5])
        self.network.snapshot_weightings = self.network.snapshot_weightings.astype(float) * weight
        if self.chance(0.15):
            self.network.snapshot_weightings["objective"] = self.series(0.5, 3)
        self.names = 0

    def chance(self, share: float) -> bool:
        return self.rng.random() < share

    def series(self, low: float, high: float) -> pd.Series:
        return pd.Series([self.rng.uniform(low, high) for _ in self.network.snapshots], self.network.snapshots)

    def figure(self, low: float, high: float, varies: float = 0.25) -> object:
        return self.series(low, high) if self.chance(varies) else self.rng.uniform(low, high)

    def some(self, share: float, **attributes: object) -> dict[str, object]:
        return {name: value for name, value in attributes.items() if self.chance(share)}

    def add(self, kind: str, **attributes: object) -> str:
        """Each name has a twin that differs only in case."""
        self.names += 1
        name = f"{kind.lower() if self.names % 2 else kind.upper()} {self.names // 2}"
        self.network.add(kind, name, **attributes)
        return name

    def grid(self, carrier: str) -> list[str]:
        rng = self.rng
        kv = rng.choice([110, 220, 380])
        buses = [self.add("Bus", v_nom=kv, carrier=carrier) for _ in range(rng.randint(1 if carrier == "AC" else 3, 5))]
        ends = [(rng.choice(buses[:at]), bus) for at, bus in enumerate(buses) if at]
        ends += [(pair[0], pair[1]) for pair in (rng.sample(buses, 2) for _ in buses[2:])]
        for bus0, bus1 in ends:
            both = {"bus0": bus0, "bus1": bus1, "s_nom": rng.uniform(60, 300)}
            both |= self.some(0.3, s_max_pu=self.figure(0.6, 1))
            if carrier == "AC" and self.chance(0.25):
                taps = self.some(0.5, tap_ratio=rng.uniform(0.9, 1.1), phase_shift=rng.uniform(-1, 1))
                self.add("Transformer", x=rng.uniform(0.05, 0.2), **taps, **both)
            elif self.chance(0.3):
                kind = {"type": rng.choice(LINE_TYPES), "length": rng.uniform(20, 150)}
                self.add("Line", x=1, num_parallel=rng.choice([1, 2]), **kind, **both)
            else:
                self.add("Line", x=rng.uniform(5, 50), r=rng.uniform(1, 8), **both)
        return buses

    def generator(self, bus: str) -> None:
        rng = self.rng
        size = rng.uniform(40, 250)
        own = {"bus": bus, "p_nom": size, "marginal_cost": self.figure(-5, 90)}
        own |= self.some(0.3, ramp_limit_up=rng.uniform(0.4, 1), ramp_limit_down=rng.uniform(0.4, 1))
        own |= self.some(0.3, p_max_pu=self.figure(0.6, 1, 0.7))
        if self.commits and self.chance(0.6):
            before = rng.choice([{}, {"up_time_before": 2}, {"up_time_before": 0, "down_time_before": 1}])
            own |= {"committable": True, "p_min_pu": self.figure(0.1, 0.4), **before}
            own |= self.some(0.6, min_up_time=rng.randint(2, 5), min_down_time=rng.randint(2, 5))
            own |= self.some(0.5, start_up_cost=rng.uniform(0, 3000), shut_down_cost=rng.uniform(0, 500))
            own |= self.some(0.4, stand_by_cost=self.figure(0, 400))
            own |= self.some(0.3, ramp_limit_start_up=rng.uniform(0.4, 1), ramp_limit_shut_down=rng.uniform(0.4, 1))
        elif self.chance(0.1):
            own["p_set"] = self.series(0.05 * size, 0.2 * size).where(self.series(0, 1) < 0.6)
        elif self.chance(0.1):
            own["e_sum_max"] = size * rng.uniform(1, 4)
        else:
            own |= self.some(0.2, p_min_pu=self.figure(-0.2, 0.1))
        self.add("Generator", **own)

    def store(self, bus: str) -> None:
        rng = self.rng
        own = self.some(0.4, standing_loss=self.figure(0, 0.03), marginal_cost=self.figure(0, 6))
        if self.chance(0.6):
            own |= self.some(0.6, efficiency_store=self.figure(0.7, 1), efficiency_dispatch=self.figure(0.7, 1))
            own |= self.some(0.4, inflow=self.figure(0, 20), p_min_pu=self.figure(-1, 0), cyclic_state_of_charge=True)
            size = {"p_nom": rng.uniform(20, 80), "max_hours": rng.uniform(1, 6)}
            self.add("StorageUnit", bus=bus, state_of_charge_initial=rng.uniform(0, 20), **size, **own)
        else:
            own |= self.some(0.4, e_cyclic=True, e_max_pu=self.figure(0.6, 1), e_min_pu=self.figure(0, 0.1))
            self.add("Store", bus=bus, e_nom=rng.uniform(80, 300), e_initial=rng.uniform(30, 45), **own)

    def customer(self, bus: str) -> None:
        self.add("Load", bus=bus, p_set=self.figure(40, 120, 0.8))
        # With a last resort each way, nearly every network has a solution.
        self.add("Generator", bus=bus, p_nom=400, marginal_cost=self.rng.uniform(200, 300))
        self.add("Generator", bus=bus, p_nom=400, sign=-1, marginal_cost=self.rng.uniform(20, 40))

    def link(self, bus0: str, bus1: str, **ports: object) -> None:
        kinds: list[dict[str, object]] = [
            {"p_min_pu": -1},
            {"p_min_pu": self.figure(-1, 0), "p_max_pu": self.figure(0.3, 1)},
            {"efficiency": self.rng.uniform(0.9, 1)},
            {"efficiency": self.figure(0.2, 1.5), "marginal_cost": self.figure(0, 8)},
            {"p_min_pu": -1, "efficiency": 0.95},
        ]
        own = self.rng.choice(kinds)
        self.add("Link", bus0=bus0, bus1=bus1, p_nom=self.rng.uniform(30, 150), **own, **ports)

    def build(self) -> pypsa.Network:
        rng = self.rng
        grids = [self.grid("AC") for _ in range(rng.randint(1, 3))]
        buses = [bus for grid in grids for bus in grid]
        for bus in (bus for grid in grids for bus in grid if bus == grid[0] or self.chance(0.6)):
            self.customer(bus)
        for _ in range(rng.randint(2, 7)):
            self.generator(rng.choice(buses))
        for _ in range(rng.randint(0, 2)):
            self.add("Generator", bus=rng.choice(buses), p_nom=rng.uniform(50, 200), p_max_pu=self.series(0, 1))
        for _ in range(rng.randint(0, 2)):
            self.store(rng.choice(buses))
        for one, other in pairwise(grids):
            self.link(rng.choice(one), rng.choice(other))
        if len(buses) > 1 and self.chance(0.4):
            self.link(*rng.sample(buses, 2))
        if self.chance(0.25):
            for terminal in self.grid("DC"):
                self.add("Link", bus0=rng.choice(buses), bus1=terminal, p_nom=rng.uniform(50, 150), p_min_pu=-1)
        if self.chance(0.2):
            gas, heat = (self.add("Bus", carrier=carrier) for carrier in ("gas", "heat"))
            self.add("Generator", bus=gas, p_nom=500, marginal_cost=self.figure(10, 30))
            self.customer(heat)
            self.link(gas, rng.choice(buses), bus2=heat, efficiency2=self.figure(0.2, 0.5))
        return self.network
