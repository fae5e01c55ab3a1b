"""Whether the cycle that is born at a Hopf point attracts."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from maps.arrays import Complexes, Floats
from maps.codegen.compiled import compute
from maps.formulas.calculus import along
from maps.formulas.tree import symbol
from neurons.bifurcations.field import ModelField

# Terms that cancel to this fraction leave only rounding, with no sign to speak of.
_CANCELLED = 1e-8


def critical_pair(eigenvalues: Complexes) -> tuple[complex, complex]:
    """The two eigenvalues whose sum is nearest to zero."""
    first, second = np.triu_indices(len(eigenvalues), 1)
    best = np.argmin(np.abs(eigenvalues[first] + eigenvalues[second]))
    return complex(eigenvalues[first[best]]), complex(eigenvalues[second[best]])


def eigenvector(jacobian: Floats, eigenvalue: complex) -> Complexes:
    values, vectors = np.linalg.eig(jacobian)
    return vectors[:, np.argmin(np.abs(values - eigenvalue))]


def criticality(
    field: ModelField, state: Floats, values: Mapping[str, float], frequency: float
) -> str:
    """By the sign of the first Lyapunov coefficient (Kuznetsov 2004, equation 5.39)."""
    names, size = field.model.states, len(state)
    forms = [field.rates]
    for order in range(3):
        forms.append(along(forms[-1], {name: symbol(f"@{order} {name}") for name in names}))
    place = {**field.model.parameters, **values, **dict(zip(names, state, strict=True))}

    def form(*vectors: Any) -> Complexes:
        # The forms are real and linear in each vector, so real and imaginary parts go in apart.
        choices = np.array(list(itertools.product((0, 1), repeat=len(vectors))))
        parts = {
            f"@{order} {name}": np.where(choices[:, order], x.imag, x.real)
            for order, vector in enumerate(vectors)
            for name, x in zip(names, vector, strict=True)
        }
        return compute(forms[len(vectors)], place | parts) @ 1j ** choices.sum(axis=1)

    jacobian = field.linearise(state, values)[1][:, :size]
    right, left = eigenvector(jacobian, 1j * frequency), eigenvector(jacobian.T, 1j * frequency)
    try:
        mean = np.linalg.solve(jacobian, form(right, right.conj()))
        double = np.linalg.solve(2j * frequency * np.eye(size) - jacobian, form(right, right))
    except np.linalg.LinAlgError:
        return "degenerate"
    terms = [form(right, right, right.conj()), -2 * form(right, mean), form(right.conj(), double)]
    parts = np.array(terms) @ left / (left @ right)
    if not abs(parts.sum().real) > _CANCELLED * np.abs(parts).sum():
        return "degenerate"
    return "subcritical" if parts.sum().real > 0 else "supercritical"
