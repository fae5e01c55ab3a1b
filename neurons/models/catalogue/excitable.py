"""Cells that can rest, and so carry a pulse along a fibre."""

from __future__ import annotations

from typing import Any

_PER_AREA = {"time": "ms", "v": "mV", "v_0": "mV", "conductance": "mS/cm2"}
_PER_AREA |= {"current": "uA/cm2", "i_app": "uA/cm2"}
CELLS: dict[str, dict[str, Any]] = {
    "morris-lecar-bistable": {
        "equations": """
            # Morris-Lecar cell that a variable Nernst potential makes bistable (Meier 2016).
            # Units: ms, mV, mS/cm2, uF/cm2, uA/cm2. It starts on its cycle, and can rest at -19.56.
            v' = (i_app - g_l*(v - e_l) - g_k*w*(v - e_k) - g_ca*m_inf*(v - e_ca))/c_m
            w' = phi_w*cosh((v - v_half_w)/(2*v_slope_w))*(w_inf - w)
            m_inf = (1 + tanh((v - v_half_m)/v_slope_m))/2
            w_inf = (1 + tanh((v - v_half_w)/v_slope_w))/2

            i_app = 0, phi_w = 0.04, c_m = 20
            g_l = 2, g_k = 8, g_ca = 4.4
            e_l = -60, e_k = -84, e_ca = 130
            v_half_m = -1.2, v_slope_m = 18, v_half_w = 2, v_slope_w = 30
            v(0) = -22.9764, w(0) = 0.177
        """,
        "voltage": "v",
        "threshold": 0.0,
        "input": "i_app",
        "units": _PER_AREA,
    },
    "hodgkin-huxley": {
        "equations": """
            # Squid axon of Hodgkin and Huxley (1952), with the values of Meier (2016).
            # Units: ms, mV from rest, mS/cm2, uF/cm2, uA/cm2. The original has e_na = 115.
            v' = (i_app - g_l*(v - e_l) - g_k*n^4*(v - e_k) - g_na*m^3*h*(v - e_na))/c_m
            n' = a_n(v)*(1 - n) - b_n(v)*n
            m' = a_m(v)*(1 - m) - b_m(v)*m
            h' = a_h(v)*(1 - h) - b_h(v)*h
            a_n(v) = 0.01*(10 - v)/(exp((10 - v)/10) - 1), b_n(v) = 0.125*exp(-v/80)
            a_m(v) = 0.1*(25 - v)/(exp((25 - v)/10) - 1), b_m(v) = 4*exp(-v/18)
            a_h(v) = 0.07*exp(-v/20), b_h(v) = 1/(exp((30 - v)/10) + 1)

            i_app = 0, c_m = 1
            g_l = 0.3, g_k = 36, g_na = 120
            e_l = 10.6, e_k = -12, e_na = 120
            n(0) = a_n(0)/(a_n(0) + b_n(0))
            m(0) = a_m(0)/(a_m(0) + b_m(0))
            h(0) = a_h(0)/(a_h(0) + b_h(0))
        """,
        "voltage": "v",
        "threshold": 50.0,
        "input": "i_app",
        "units": _PER_AREA,
    },
    "traub-miles": {
        "equations": """
            # Reduced Traub-Miles soma of a hippocampal pyramidal cell (Meier 2016).
            # Units: ms, mV from rest, mS/cm2, uF/cm2, uA/cm2. g_k is 25 in CA1 and 15 in CA3.
            v' = (i_hold + i_app - g_l*(v - e_l) - g_k*n*(v - e_k) - g_na*m^2*h*(v - e_na))/c_m
            n' = a_n(v)*(1 - n) - b_n(v)*n
            h' = a_h(v)*(1 - h) - b_h(v)*h
            m = a_m/(a_m + b_m)
            a_m = 0.32*(13.1 - v)/(exp((13.1 - v)/4) - 1)
            b_m = 0.28*(v - 40.1)/(exp((v - 40.1)/5) - 1)
            a_n(v) = 0.016*(35.1 - v)/(exp((35.1 - v)/5) - 1), b_n(v) = 0.25*exp((20 - v)/40)
            a_h(v) = 0.128*exp((17 - v)/18), b_h(v) = 4/(1 + exp((40 - v)/5))

            i_app = 0.37, i_hold = -0.37, c_m = 3
            g_l = 0.1, g_k = 25, g_na = 30
            e_l = 0, e_k = -15, e_na = 115
            n(0) = a_n(0)/(a_n(0) + b_n(0))
            h(0) = a_h(0)/(a_h(0) + b_h(0))
        """,
        "voltage": "v",
        "threshold": 40.0,
        "input": "i_app",
        "units": _PER_AREA,
    },
    "fitzhugh-nagumo": {
        "equations": """
            # FitzHugh-Nagumo medium, without units (Meier 2016).
            # Pulses are reflected for d_eps near 0.63 (after Aslanidi and Mornev 1999), or for
            # alpha = 0.1272. How alpha enters is inferred: the source cites an equation that it lacks.
            v' = (i_app + f(v + v_eq + shift) - f(v_eq + shift) - n)/c_m
            n' = (sigma*v - n)*(eps + d_eps*(2 - tanh((v + 0.04)/0.01) + tanh((v - 0.75)/0.1)))
            f(u) = -k*u*(u - v_th)*(u - v_a)
            shift = alpha*(v_0 - v)

            i_app = 0, c_m = 1, k = 8, v_th = 0.12, v_a = 1, v_eq = 0
            sigma = 8, eps = 0.05, d_eps = 0, alpha = 0, v_0 = 0.5
        """,
        "voltage": "v",
        "threshold": 0.3,
        "input": "i_app",
    },
}
SHIFTS: dict[str, dict[str, Any]] = {
    "morris-lecar-bistable": {"alpha": 1.0, "v_0": 6.2},
    "hodgkin-huxley": {},
    "traub-miles": {"v_0": 4.0},
}
"""The cells that come with a variable Nernst potential, and its values."""
