"""From the unknowns to the arrays of a result: by field, at the vertices or cells, with components last."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from mlopt.assembly.conditions import DirichletConditions
from mlopt.callbacks.functional import Functional
from mlopt.core.bounds import Array, Bound, Bounds, at
from mlopt.core.penalties import Penalties
from mlopt.core.protocols import Iterate, LevelProblem
from mlopt.forms.field import Field, Variable
from mlopt.forms.integral import Integral
from mlopt.forms.roles import adjoint_name, design_name
from mlopt.grids.domain import Domain
from mlopt.results.solution import Forces
from mlopt.spaces.product import ProductSpace
from mlopt.spaces.space import Space, space_on

if TYPE_CHECKING:
    from mlopt.control.equation import Equation
    from mlopt.control.reduced import ReducedLevel
    from mlopt.control.spaces import Controls, States


OFF_BOUNDS = np.int8(0)
NO_FORCES = Forces(np.zeros(0, dtype=np.int64), np.zeros(0))


@dataclass
class Scalar:
    """A scalar field or a component, at all nodes of its space."""

    name: str
    field: Field
    values: Array
    lower: Bound = -np.inf
    upper: Bound = np.inf
    contact: Any = OFF_BOUNDS
    boundary_forces: Forces = NO_FORCES
    contact_forces: Forces = NO_FORCES


def of_fields(
    objective: Integral | Functional,
    domain: Domain,
    level: LevelProblem,
    iterate: Iterate,
    terms: Sequence[tuple[float, Iterate]],
) -> dict[str, Any]:
    """`terms` are those of the Lagrangian, with their factors."""
    point, fields, bounds, reactions = iterate.point, objective.fields, level.bounds, NO_FORCES
    contact, spaces = contact_of(point, bounds), ProductSpace(domain, [field._degree for field in fields])
    contact[level.fixed] = 0
    if isinstance(objective, Functional):  # its level holds boundary values as bounds
        bounds = DirichletConditions(fields, domain).bounds
    else:
        reactions = Forces(level.fixed, np.sum([factor * np.asarray(one.reactions) for factor, one in terms], axis=0))
    touching, scalars = np.flatnonzero(contact), []
    for field, space, first in zip(fields, spaces, spaces.starts, strict=True):
        own = slice(first, first + space.size)
        forces = (_within(one, own) for one in (reactions, Forces(touching, iterate.gradient[touching])))
        sides = at(bounds.lower, own), at(bounds.upper, own)
        scalars.append(Scalar(field._label, field, point[own], *sides, contact[own], *forces))
    return packed(scalars, domain)


def of_controls(levels: Sequence[ReducedLevel], multipliers: Sequence[float], iterate: Iterate) -> dict[str, Any]:
    """The states, the controls, and the Lagrangian's adjoints."""
    equation, point = levels[0].equation, iterate.point
    equation.refine(point)
    adjoint = np.sum([factor * level.adjoint(point) for factor, level in zip(multipliers, levels, strict=True)], axis=0)
    return of_equation(equation, iterate, equation.solved(point).state, adjoint)


def of_equation(equation: Equation, iterate: Iterate, state: Array, adjoint: Array | None = None) -> dict[str, Any]:
    roles, states, controls, point = equation.shared.roles, equation.states, equation.controls, iterate.point
    nodal = dict(zip(roles.fields, equation.spaces.split(equation.nodal(point, state, adjoint)), strict=True))
    scalars = state_scalars(states, [nodal[field] for field in roles.states], equation.residual(point, state))
    if equation.state_bounds:
        add_contact(scalars, states.spaces, equation.state_bounds.penalties)
    values, contact = [nodal[field] for field in controls.fields], contact_of(point, controls.bounds)
    scalars += control_scalars(controls, values, controls.nodal_bounds, point, iterate.gradient, contact)
    if adjoint is not None:
        scalars += [Scalar(adjoint_name(test.state), test, nodal[test]) for test in roles.tests]
    variables = {field.name: float(nodal[field][0]) for field in controls.fields if isinstance(field, Variable)}
    return packed(scalars, equation.domain) | {"variables": variables, "supports": supports_of(controls)}


def state_scalars(states: States, nodal: Sequence[Array], residual: Array) -> list[Scalar]:
    reactions = Forces(states.fixed, residual[states.fixed])
    return [
        Scalar(field._label, field, values, boundary_forces=_within(reactions, slice(first, first + values.size)))
        for field, values, first in zip(states.fields, nodal, states.spaces.starts, strict=True)
    ]


def control_scalars(
    controls: Controls, nodal: Sequence[Array], limits: Sequence[Bounds], point: Array, gradient: Array, contact: Any
) -> list[Scalar]:
    """Of the controls that are fields."""
    scalars = []
    for field, space, lift, values, bounds, weights in zip(
        controls.fields, controls.spaces, controls.selections, nodal, limits, controls.weights, strict=True
    ):
        if isinstance(field, Variable):
            continue
        own, acts, name = (lift @ contact).astype(np.int8), space.completed(weights) > 0, field._label
        sides: list[Bound] = [bounds.lower, bounds.upper]
        if not acts.all():
            sides = [np.where(acts, side, default) for side, default in zip(sides, (-np.inf, np.inf), strict=True)]
        if field._filter:
            scalars.append(Scalar(name, field, values))
            name, values = design_name(field), lift @ (controls.scale * point)
        # On its bounds exactly, whatever the scale has rounded.
        values, touching = np.select([own < 0, own > 0], sides, values), np.flatnonzero(own)
        forces = Forces(touching, (lift @ (gradient / controls.scale))[touching])
        scalars.append(Scalar(name, field, values, sides[0], sides[1], own, contact_forces=forces))
    return scalars


def supports_of(controls: Controls) -> dict[str, np.ndarray]:
    supports: dict[str, np.ndarray] = {}
    for field, space, weights in zip(controls.fields, controls.spaces, controls.weights, strict=True):
        if not (isinstance(field, Variable) or (acts := space.completed(weights) > 0).all()):
            nodes = np.union1d(supports.get(field._label, []), np.flatnonzero(acts[space.vertices]))
            supports[field._label] = nodes.astype(np.int64)
    return supports


def add_contact(states: list[Scalar], spaces: ProductSpace, penalties: Penalties) -> None:
    forces = penalties.gaps_and_forces(np.concatenate([state.values for state in states]))[1]
    arrays = (spaces.split(np.asarray(own)) for own in (forces, penalties.allowed.lower, penalties.allowed.upper))
    for state, own, lower, upper in zip(states, *arrays, strict=True):
        state.lower, state.upper, state.contact = lower, upper, np.sign(own).astype(np.int8)
        state.contact_forces = Forces(touching := np.flatnonzero(own), -own[touching])


def contact_of(point: Array, bounds: Bounds) -> np.ndarray:
    return np.where(point <= bounds.lower, np.int8(-1), (point >= bounds.upper).view(np.int8))


def _within(forces: Forces, own: slice) -> Forces:
    span = slice(*np.searchsorted(forces.entries, [own.start, own.stop]))
    return Forces(forces.entries[span] - own.start, forces.values[span])


def _without_ghosts(forces: Forces, space: Space) -> Forces:
    if not (halo := space.halo):
        return forces
    return Forces(*(own[~np.isin(forces.entries, halo.ghosts)] for own in forces))


def packed(scalars: list[Scalar], domain: Domain | None = None) -> dict[str, Any]:
    groups = ("fields", "lower", "upper", "contact", "degrees", "quadratic", "boundary_forces", "contact_forces")
    members: dict[str, dict[str, Any]] = {group: {} for group in groups}
    for name, group in groupby(scalars, lambda scalar: scalar.name):
        field = (own := list(group))[0].field
        space, components = space_on(domain or field._domain, field._degree), (len(own),) * bool(field._components)
        for member, key in zip(groups, ("values", "lower", "upper", "contact"), strict=False):
            columns = [space.completed(np.broadcast_to(getattr(scalar, key), space.size)) for scalar in own]
            whole = np.column_stack(columns) if components else columns[0]
            if member == "fields" and not components and not space.domain.periodic:
                whole = own[0].values  # which may be written to
            if member == "fields" and space.degree == 2:
                members["quadratic"][name] = whole.reshape(*space.shape, *components)
            whole, shape = (whole[space.vertices], space.domain.shape) if space.degree == 2 else (whole, space.shape)
            members[member][name] = whole.reshape(*shape, *components)
        members["degrees"] |= {} if space.degree == 1 else {name: space.degree}
        for member in ("boundary_forces", "contact_forces"):
            forces = [_without_ghosts(getattr(scalar, member), space) for scalar in own]
            entries = np.concatenate([len(own) * one.entries + index for index, one in enumerate(forces)])
            if space.domain.ranks.any_of(entries.size):
                members[member][name] = Forces(entries, np.concatenate([one.values for one in forces]))
    return members
