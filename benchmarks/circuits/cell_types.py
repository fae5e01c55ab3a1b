"""The cells from which circuits are drawn. The file of each model cites its source."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class CellType:
    """A `model` with one set of published values.

    A parameter is a number, or a range to draw from. `drive` names the one that sets the rate.
    `states` has the range of each over which starts are spread, the voltage first. A cell that
    `resets` does so at its `threshold`.

    The rest scales the synapses to the cell: a rough `period`, a `conductance` and a `kick` that
    have a moderate effect, two reversal potentials, and the `release` curve's midpoint and width.
    """

    model: str
    parameters: dict
    states: dict
    threshold: float
    period: float
    conductance: float
    drive: str = "i_app"
    resets: bool = False
    burst_gap: float | None = None
    kick: float = 2.0
    inhibitory: float = -80.0
    excitatory: float = 0.0
    release: tuple[float, float] = (0.0, 2.0)


def morris_lecar(period, conductance, **parameters):
    states = {"v": (-60, 30), "w": (0, 0.5)}
    return CellType(
        model="morris-lecar",
        parameters=parameters,
        states=states,
        threshold=0.0,
        period=period,
        conductance=conductance,
    )


def izhikevich(period, burst_gap=None, **parameters):
    return CellType(
        model="izhikevich",
        parameters={"b": 0.2, **parameters},
        states={"v": (-75, -40), "u": (-14, 2)},
        threshold=30.0,
        resets=True,
        burst_gap=burst_gap,
        period=period,
        conductance=0.12,
        kick=3.0,
    )


def adex(period, conductance, **parameters):
    return CellType(
        model="adex",
        parameters=parameters,
        states={"v": (-75, -48), "w": (0, 250)},
        threshold=parameters["v_peak"],
        resets=True,
        period=period,
        conductance=conductance,
        kick=1.5,
    )


def rebound(g_pir):
    return CellType(
        model="rebound",
        parameters={"g_pir": g_pir},
        drive="g_pir",
        states={"v": (-80, -25), "h": (0, 0.5)},
        threshold=-40.0,
        period=90,
        conductance=0.3,
        release=(-44.0, 2.0),
    )


CELL_TYPES = {
    "wang-buzsaki": CellType(
        model="wang-buzsaki",
        parameters={"i_app": (0.5, 2)},
        states={"v": (-75, -45), "h": (0.2, 0.9), "n": (0.05, 0.5)},
        threshold=-20.0,
        period=18,
        conductance=0.06,
        inhibitory=-75.0,
    ),
    "hodgkin-huxley": CellType(
        model="hodgkin-huxley",
        parameters={"i_app": (10, 20)},
        states={"v": (-75, -45), "m": (0, 0.3), "h": (0.1, 0.6), "n": (0.3, 0.7)},
        threshold=-20.0,
        period=13,
        conductance=0.15,
    ),
    "morris-lecar-1": morris_lecar(90, 0.25, i_app=(42, 60), g_ca=4, v3=12, v4=17.4, phi=0.067),
    "morris-lecar-2": morris_lecar(80, 0.3, i_app=(95, 130), g_ca=4.4, v3=2, v4=30, phi=0.04),
    "traub-miles": CellType(
        model="traub-miles",
        parameters={"i_app": (2.5, 4.5), "g_m": (0.2, 0.8)},
        states={"v": (-85, -55), "h": (0.5, 1), "n": (0, 0.3), "w": (0, 0.2)},
        threshold=-20.0,
        period=30,
        conductance=0.06,
    ),
    "izhikevich-regular": izhikevich(45, i_app=(6, 14), a=0.02, v_reset=-65, d=8),
    "izhikevich-fast": izhikevich(14, i_app=(5, 10), a=0.1, v_reset=-65, d=2),
    "izhikevich-bursting": izhikevich(60, burst_gap=15.0, i_app=(7, 12), a=0.02, v_reset=-50, d=2),
    # The spike is cut off five slope factors above v_t, as is usual in networks.
    "adex-adapting": adex(
        55,
        6,
        i_app=(750, 1000),
        c_m=281,
        g_l=30,
        e_l=-70.6,
        v_t=-50.4,
        v_peak=-40.4,
        v_reset=-70.6,
        a=4,
        tau_w=144,
        d=80.5,
    ),
    # Naud, Marcille, Clopath and Gerstner (2008), Biol. Cybern. 99, 335, with a lower current.
    "adex-tonic": adex(
        22,
        3,
        i_app=(280, 400),
        c_m=200,
        g_l=10,
        e_l=-70,
        v_t=-50,
        v_peak=0,
        v_reset=-58,
        a=2,
        tau_w=30,
        d=0,
    ),
    "hindmarsh-rose": CellType(
        model="hindmarsh-rose",
        parameters={"i_app": (1.7, 2.6), "r": (0.004, 0.006)},
        states={"x": (-1.6, 1.5), "y": (-10, 0), "z": (1.4, 2.8)},
        threshold=0.5,
        burst_gap=45.0,
        period=140,
        conductance=0.15,
        kick=0.2,
        inhibitory=-2.0,
        excitatory=2.0,
        release=(-0.25, 0.1),
    ),
    "butera": CellType(
        model="butera",
        parameters={"e_l": (-59, -57.5)},
        drive="e_l",
        states={"v": (-60, -40), "n": (0, 0.1), "h": (0.4, 0.65)},
        threshold=-20.0,
        burst_gap=300.0,
        period=2500,
        conductance=1.0,
        release=(-10.0, 5.0),
    ),
    # In a half-centre, the first is released from inhibition and the second escapes from it.
    "rebound-release": rebound((0.28, 0.4)),
    "rebound-escape": rebound((0.9, 1.1)),
    "pacemaker": CellType(
        model="pacemaker",
        parameters={},
        states={"phase": (0, 1)},
        threshold=1.0,
        resets=True,
        period=0,
        conductance=0,
    ),
}
