"""Models in other units, from other origins, and under other names."""

from dataclasses import dataclass

import pulselock as pl

# A Morris-Lecar cell with a calcium-gated potassium current. Its states are V, W and CA, in which
# v, w and ca are measured with the `unit_` and from the `zero_` of each.
_CONDUCTANCE_RATES = {
    "V": "speed*unit_v*(i_app - 2*(v + 60) - (8*w + 0.5*ca/(ca + 1))*(v + 84) - i_ca)/20",
    "W": "speed*unit_w*0.067*cosh((v - 12)/34.8)*((1 + tanh((v - 12)/17.4))/2 - w)",
    "CA": "speed*unit_ca*(-0.0005*i_ca - ca/15)",
}
_CONDUCTANCE = """
v = (V - zero_v)/unit_v
w = (W - zero_w)/unit_w
ca = (CA - zero_ca)/unit_ca
i_ca = 2*(1 + tanh((v + 1.2)/18))*(v - 120)
i_app = 80
V(0) = zero_v - 40*unit_v, W(0) = zero_w, CA(0) = zero_ca
"""
# An adapting integrate-and-fire cell. Its adaptation goes by the name W.
_RESET_RATES = {"V": "speed*unit_v*(i_app - v - w)", "W": "-speed*unit_w*w/3"}
_RESET = """
v = (V - zero_v)/unit_v
w = (W - zero_w)/unit_w
i_app = 2
when V >= zero_v + unit_v: V = zero_v, W = W + 0.3*unit_w
V(0) = zero_v, W(0) = zero_w
"""


@dataclass(frozen=True)
class Units:
    unit_v: float = 1.0
    unit_w: float = 1.0
    unit_ca: float = 1.0
    zero_v: float = 0.0
    zero_w: float = 0.0
    zero_ca: float = 0.0
    speed: float = 1.0
    reordered: bool = False

    def _model(self, rates, rest, **settings):
        lines = [f"{name}' = {rate}" for name, rate in rates.items()]
        text = "\n".join(lines[::-1] if self.reordered else lines) + rest
        values = {name: x for name, x in vars(self).items() if name in text}
        return pl.Model(text, parameters=values, voltage="V", input="i_app", **settings)

    def conductance_cell(self):
        return self._model(_CONDUCTANCE_RATES, _CONDUCTANCE, threshold=self.zero_v)

    def reset_cell(self):
        return self._model(_RESET_RATES, _RESET)

    def plain(self, state):
        """A state in the units and from the origins of the published model."""
        return {
            name.lower(): (value - getattr(self, f"zero_{name.lower()}"))
            / getattr(self, f"unit_{name.lower()}")
            for name, value in state.items()
        }
