"""A small simulated plant, with the couplings, controllers and noise of a real one.

    supply -> inlet valve -> feed tank -> pump -> heater -> product tank -> outlet valve -> users

One controller holds the feed tank's level with the inlet valve, one the product tank's with the
pump's speed, and one the temperature with the steam valve. Demand wanders, and all else follows.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tickwatch.arrays import F64

NOISE = {
    "supply_pressure": 0.01,  # bar
    "inlet_valve": 0.1,  # %
    "inlet_flow": 0.15,  # m3/h
    "feed_level": 0.002,  # m
    "pump_speed": 2.0,  # rpm
    "pump_flow": 0.15,  # m3/h
    "pump_pressure": 0.01,  # bar
    "pump_current": 0.05,  # A
    "pump_vibration": 0.04,  # mm/s
    "steam_valve": 0.1,  # %
    "temperature": 0.05,  # degrees C
    "product_level": 0.002,  # m
    "outlet_valve": 0.1,  # %
    "outlet_flow": 0.15,  # m3/h
}
SENSORS = list(NOISE)


@dataclass(frozen=True)
class Fault:
    description: str
    sensors: tuple[str, ...]
    """Where an engineer would look for it."""


FAULTS = {
    "bearing": Fault("the pump's bearing fails", ("pump_vibration", "pump_current")),
    "leak": Fault("the feed tank leaks", ("feed_level", "inlet_flow", "inlet_valve")),
    "meter": Fault("the outlet flow meter reads high", ("outlet_flow",)),
    "fouling": Fault("the heater fouls", ("temperature", "steam_valve")),
    "strainer": Fault("the pump's strainer clogs", ("pump_pressure", "pump_flow", "pump_speed")),
}


@dataclass
class _Controller:
    """Proportional and integral, with an output from 0 to 1."""

    target: float
    gain: float
    reset_ticks: float
    integral: float = 0.5

    def __call__(self, measured: float) -> float:
        push = self.gain * (self.target - measured)
        self.integral = _clamped(self.integral + push / self.reset_ticks)
        return _clamped(self.integral + push)


class Plant:
    def __init__(self, seed: int = 0) -> None:
        self._random = np.random.default_rng(seed)
        self._feed_control = _Controller(target=2.0, gain=1.5, reset_ticks=25)
        self._product_control = _Controller(target=1.5, gain=1.2, reset_ticks=30)
        self._heat_control = _Controller(target=60.0, gain=0.02, reset_ticks=10)
        self._feed = 2.0
        self._product = 1.5
        self._temperature = 60.0
        self._inlet = 0.5
        self._speed = 0.5
        self._steam = 0.5
        self._outlet = 0.5
        self._demand = 0.5
        self._supply = 3.0
        self._cold = 15.0
        self._seen = {"feed_level": 2.0, "product_level": 1.5, "temperature": 60.0}
        self.run(300)  # let the controllers settle

    def run(self, ticks: int, fault: str | None = None, errors: Mapping[str, F64] = {}) -> F64:
        """The next readings, [ticks, SENSORS], with one of `FAULTS` or none.

        `errors` [ticks] are added to what these instruments read, and the controllers believe them.
        """
        strengths = {name: 1.0 if name == fault else 0.0 for name in FAULTS}
        rows = []
        for tick in range(ticks):
            self._tick(strengths)
            self._seen |= {name: self._seen[name] + error[tick] for name, error in errors.items()}
            rows.append(list(self._seen.values()))
        return np.array(rows).round(4)

    def _tick(self, fault: Mapping[str, float]) -> None:
        self._demand = self._wandered(self._demand, mean=0.5, spread=0.06, ticks=40)
        self._supply = self._wandered(self._supply, mean=3.0, spread=0.1, ticks=25)
        self._cold = self._wandered(self._cold, mean=15.0, spread=0.5, ticks=60)

        self._outlet += (self._demand - self._outlet) / 3
        self._inlet += (self._feed_control(self._seen["feed_level"]) - self._inlet) / 2
        self._speed += (self._product_control(self._seen["product_level"]) - self._speed) / 2
        self._steam += (self._heat_control(self._seen["temperature"]) - self._steam) / 2

        inflow = 46 * self._inlet * math.sqrt(self._supply)
        speed = 0.5 + self._speed  # as a share of the pump's rated speed
        head = 4.0 * speed**2 + 0.1 * self._feed
        resistance = 1 + 0.3 * fault["strainer"]
        flow = 40 * math.sqrt(max(head - 1.2, 0) / 3 / resistance)
        outflow = 65 * self._outlet * math.sqrt(self._product)
        leak = 6 * fault["leak"] * math.sqrt(self._feed)
        heat = 3600 * self._steam * (1 - 0.2 * fault["fouling"])

        self._feed = max(self._feed + (inflow - flow - leak) / 500, 0)
        self._product = max(self._product + (flow - outflow) / 500, 0)
        self._temperature += (heat - flow * (self._temperature - self._cold)) / 400

        true = {
            "supply_pressure": self._supply,
            "inlet_valve": 100 * self._inlet,
            "inlet_flow": inflow,
            "feed_level": self._feed,
            "pump_speed": 1450 * speed,
            "pump_flow": flow,
            "pump_pressure": 1.2 + 2.0 * (flow / 40) ** 2,
            "pump_current": 4 + 2 * head * flow / 40 + 0.8 * fault["bearing"],
            "pump_vibration": 1.8 * speed + 0.9 * fault["bearing"],
            "steam_valve": 100 * self._steam,
            "temperature": self._temperature,
            "product_level": self._product,
            "outlet_valve": 100 * self._outlet,
            "outlet_flow": outflow + 3 * fault["meter"],
        }
        self._seen = {name: self._random.normal(true[name], noise) for name, noise in NOISE.items()}

    def _wandered(self, value: float, mean: float, spread: float, ticks: float) -> float:
        return (
            value + (mean - value) / ticks + self._random.normal(0, spread * math.sqrt(2 / ticks))
        )


def _clamped(value: float) -> float:
    return min(max(value, 0.0), 1.0)
