"""The rules of depression and facilitation.

To add one, write a class like `Depression`, list it in `RULES`, and export it from `maps` and `pulselock`.
"""

from __future__ import annotations

from dataclasses import dataclass

from maps.formulas.tree import ZERO, Expr, exp, select, symbol
from maps.synapses.plasticity import BURST, PERIOD, Dynamics, Plasticity, parameter

_RESOURCE, _USE = symbol("resource"), symbol("use")


def _decay(time: Expr, tau: str) -> Expr:
    return exp(-time / symbol(tau))


@dataclass(frozen=True, kw_only=True)
class Depression(Plasticity):
    """Short-term depression: each onset uses up a fixed fraction of a resource, which then
    recovers.

    An onset delivers the strength times the resource ``r``, and then sets ``r`` to ``factor*r``. In
    between, ``r' = (1 - r)/tau_recovery``. From one onset to the next, over a cycle of length
    ``T``::

        r_next = 1 - (1 - factor*r)*exp(-T/tau_recovery)

    In a regular rhythm ``r = (1 - e)/(1 - factor*e)``, with ``e = exp(-T/tau_recovery)``.

    Parameters
    ----------
    factor : float
        The fraction of the resource that an onset leaves, from 0 to 1.
    tau_recovery : float
        The time constant of recovery, in the cells' unit of time.

    References
    ----------
    L. F. Abbott, J. A. Varela, K. Sen and S. B. Nelson (1997), Synaptic depression and cortical
    gain control, Science 275, 220-224.

    Z. Akcay (2014), Dynamics of phase locking in neuronal networks in the presence of synaptic
    plasticity, dissertation, New Jersey Institute of Technology, equations 2.12 and 2.13.
    """

    factor: float = parameter(maximum=1)
    tau_recovery: float = parameter(nonzero=True, time=True)

    def dynamics(self) -> Dynamics:
        factor, unrecovered = symbol("factor"), _decay(PERIOD, "tau_recovery")
        return Dynamics(
            factor=_RESOURCE,
            advance={"resource": 1 - (1 - factor * _RESOURCE) * unrecovered},
            steady={"resource": (1 - unrecovered) / (1 - factor * unrecovered)},
        )


@dataclass(frozen=True, kw_only=True)
class TsodyksMarkram(Plasticity):
    """Depression and facilitation: each onset spends a fraction `use` of a `resource`.

    With ``r`` the resource, ``u`` the use and ``U`` the `utilisation`, an onset delivers the
    strength times ``r*u``. The variables then jump, both from their values before the onset, and
    relax::

        at an onset:  r -> r - r*u                u -> u + U*(1 - u)
        in between:   r' = (1 - r)/tau_recovery   u' = (U - u)/tau_facilitation

    Parameters
    ----------
    utilisation : float
        The use at rest, above 0 and at most 1.
    tau_recovery : float
        The time constant of the resource. Zero holds it at 1, which leaves pure facilitation.
    tau_facilitation : float
        The time constant of the use. Zero holds it at `utilisation`, which leaves pure depression.

    References
    ----------
    H. Markram, Y. Wang and M. Tsodyks (1998), Differential signaling via the same axon of
    neocortical pyramidal neurons, PNAS 95, 5323-5328.

    Z. Akcay (2014), Dynamics of phase locking in neuronal networks in the presence of synaptic
    plasticity, dissertation, New Jersey Institute of Technology, equation 2.11.
    """

    utilisation: float = parameter(nonzero=True, maximum=1)
    tau_recovery: float = parameter(time=True)
    tau_facilitation: float = parameter(time=True)

    def dynamics(self) -> Dynamics:
        baseline = symbol("utilisation")
        unrecovered, unrelaxed = (
            select(symbol(tau) > 0, _decay(PERIOD, tau), ZERO)
            for tau in ("tau_recovery", "tau_facilitation")
        )
        use = baseline / (1 - (1 - baseline) * unrelaxed)
        return Dynamics(
            factor=_RESOURCE * _USE,
            advance={
                "resource": 1 - (1 - _RESOURCE * (1 - _USE)) * unrecovered,
                "use": baseline + _USE * (1 - baseline) * unrelaxed,
            },
            steady={"resource": (1 - unrecovered) / (1 - (1 - use) * unrecovered), "use": use},
        )


@dataclass(frozen=True, kw_only=True)
class BurstPlasticity(Plasticity):
    """Depression and facilitation that build up during the presynaptic burst.

    With ``r`` the `resource`, ``u`` the `use` and ``U`` the `utilisation`, a burst delivers the
    strength times ``r*u``, both read at its onset. They follow::

        in the burst:  r' = -r/tau_depletion        u' = (1 - u)/tau_facilitation
        after it:      r' = (1 - r)/tau_recovery    u' = (U - u)/tau_relaxation

    Parameters
    ----------
    utilisation : float
        The use at rest, above 0 and at most 1.
    tau_depletion, tau_facilitation : float
        The time constants with which the resource falls and the use rises during a burst.
    tau_recovery, tau_relaxation : float
        The time constants with which the resource and the use return to rest after it.

    References
    ----------
    Z. Akcay (2014), Dynamics of phase locking in neuronal networks in the presence of synaptic
    plasticity, dissertation, New Jersey Institute of Technology, equations 2.14 to 2.16.
    """

    utilisation: float = parameter(nonzero=True, maximum=1)
    tau_depletion: float = parameter(nonzero=True, time=True)
    tau_facilitation: float = parameter(nonzero=True, time=True)
    tau_recovery: float = parameter(nonzero=True, time=True)
    tau_relaxation: float = parameter(nonzero=True, time=True)

    def dynamics(self) -> Dynamics:
        baseline, silence = symbol("utilisation"), PERIOD - BURST
        undepleted, unfacilitated = (
            _decay(BURST, "tau_depletion"),
            _decay(BURST, "tau_facilitation"),
        )
        unrecovered, unrelaxed = _decay(silence, "tau_recovery"), _decay(silence, "tau_relaxation")
        return Dynamics(
            factor=_RESOURCE * _USE,
            advance={
                "resource": 1 - (1 - _RESOURCE * undepleted) * unrecovered,
                "use": baseline + (1 - baseline - (1 - _USE) * unfacilitated) * unrelaxed,
            },
            steady={
                "resource": (1 - unrecovered) / (1 - undepleted * unrecovered),
                "use": (baseline + unrelaxed * (1 - baseline - unfacilitated))
                / (1 - unfacilitated * unrelaxed),
            },
        )


# The rules by their `kind` in a circuit file, where their fields are the other keys.
RULES: dict[str, type[Plasticity]] = {
    "depression": Depression,
    "tsodyks-markram": TsodyksMarkram,
    "burst": BurstPlasticity,
}
