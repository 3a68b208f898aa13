"""A symmetric linear weak form as Σ c(ρ) × a bilinear form, where each c is constant on each cell, plus a rest."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import sympy

from mlopt.forms.field import fields_in
from mlopt.forms.given import PerCell
from mlopt.forms.integral import Integral
from mlopt.forms.roles import Roles
from mlopt.forms.terms import expanded

Slot = tuple[int, int]  # a state's number; and 0 for its value, or 1 + the axis of its derivative
Bilinear = dict[tuple[Slot, Slot], sympy.Expr]  # the given factor on each product of a state and a test function


@dataclass(frozen=True)
class Separated:
    scaled: list[tuple[sympy.Expr, Bilinear]]
    rest: Integral  # the loads, and all terms on parts
    on_parts: Integral | None  # the energy of the bilinear ones among those, which hold no control


def separated(form: Integral, roles: Roles) -> Separated | None:
    """None unless the form is of that kind."""
    degrees = {state._degree for state in roles.states}
    if not roles.is_linear or len(degrees) > 1 or 0 in degrees or any(own._boundary_controls for own in roles.states):
        return None
    states, tests = (
        {(number, slot): own for number, f in enumerate(fields) for slot, own in enumerate((f, *f._derivatives))}
        for fields in (roles.states, roles.tests)
    )
    by_cell = {control for control in roles.controls if not control._degree}
    scaled, energies = {}, {}
    for part, density in form.densities.items():
        fluxes = {b: density.diff(test) for b, test in tests.items() if density.has(test)}
        factors = {(a, b): flux.diff(states[a]) for b, flux in fluxes.items() for a in states if flux.has(states[a])}
        varying = (
            set().union(*(factor.atoms(PerCell) for factor in factors.values()), by_cell) if part is None else set()
        )
        groups: dict[sympy.Expr, Bilinear] = defaultdict(lambda: defaultdict(int))
        for pair, factor in factors.items():
            for given, core in expanded(sympy.S.One, factor, varying) if factor != 0 else ():
                groups[core][pair] += given
        for core, own in groups.items():
            if core.atoms(sympy.Symbol) - varying or fields_in(*own.values()) or not _is_symmetric(own):
                return None
        if part is None:
            scaled = groups
        elif groups:
            energies[part] = sum(given * states[a] * states[b] for (a, b), given in groups[sympy.S.One].items()) / 2
    load = form.densities.get(None, sympy.S.Zero).xreplace(dict.fromkeys(states.values(), sympy.S.Zero))
    rest = {
        part: load if part is None else own for part, own in form.densities.items() if part is not None or load != 0
    }
    on_parts = Integral(energies, roles.states) if energies else None
    return Separated(_merged(scaled), replace(form, densities=rest), on_parts) if scaled else None


def _are_alike(one: sympy.Expr, other: sympy.Expr) -> bool:
    if one.is_Number and other.is_Number:
        return bool(abs(one - other) <= 1e-13 * abs(one))
    return bool(one == other)


def _is_symmetric(form: Bilinear) -> bool:
    return all(_are_alike(given, form.get((b, a), sympy.S.Zero)) for (a, b), given in form.items())


def _merged(groups: dict[sympy.Expr, Bilinear]) -> list[tuple[sympy.Expr, Bilinear]]:
    """Forms that are multiples of each other become one, as the two of ε + (1 − ε)ρ³ do."""
    merged: list[tuple[sympy.Expr, Bilinear]] = []
    for core, own in groups.items():
        for place, (factor, known) in enumerate(merged):
            ratio = own[pair := next(iter(own))] / known[pair] if own.keys() == known.keys() else sympy.nan
            if ratio.is_Number and ratio.is_finite and all(_are_alike(own[key], ratio * known[key]) for key in own):
                merged[place] = factor + ratio * core, known
                break
        else:
            merged.append((core, dict(own)))
    return merged
