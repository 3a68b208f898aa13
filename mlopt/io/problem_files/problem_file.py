"""A problem file as an objective. docs/reference/problem-files.md describes the format."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add
from pathlib import Path
from typing import Any

from mlopt.core.errors import InputError, blaming, folded, match_name, positive
from mlopt.core.text import printable
from mlopt.forms.field import Field, TestFunction, fields_in, initial_controls
from mlopt.forms.integral import Argument, Constraint, Integral, function_of_integrals, integral_on
from mlopt.forms.parts import At
from mlopt.forms.roles import check_plain, roles_of
from mlopt.forms.study import Study
from mlopt.forms.time import FINAL, Time
from mlopt.io.problem_files.continuation import steps_of
from mlopt.io.problem_files.definitions import Definitions, Experiment, named
from mlopt.io.problem_files.experiments import experiments_of, joined
from mlopt.io.problem_files.formulas import LocatedError
from mlopt.io.problem_files.outputs import check_place, outputs_of
from mlopt.io.problem_files.toml_text import describe, table

_TERMS = ("surface", "points", "final")
_TIME_KEYS = ("end", "steps", "scheme", "start")
Arguments = Mapping[str, Argument]


def build_problem(
    path: Path,
    sections: dict[str, Any],
    cells: int | Sequence[int] | None,
    refine: int | None,
    settings: Mapping[str, float | str],
    time_steps: int | None = None,
) -> Integral:
    """`sections` come from `read_sections`; the other arguments override them."""
    if "time" in sections:
        with blaming(f"{path}, time"):
            sections, settings = _with_steps(sections, settings, time_steps)
    with blaming(f"{path}, continuation"):
        steps, kept = steps_of(sections, settings), dict[object, Any]()
    with blaming(f"{path}, experiments"):
        experiments = experiments_of(sections, steps[0])

    def build(step: Mapping[str, Any], experiment: Experiment | None = None) -> Integral:
        return _objective(Definitions(path, sections, cells, refine, settings, step, kept, experiment), sections, step)

    try:
        *earlier, last = (
            replace(joined(path, partial(build, step), experiments), name=printable(path.name)) for step in steps
        )
    except LocatedError as error:
        raise InputError(str(error)) from None
    return replace(last, study=replace(last.study, earlier=tuple(earlier), continued=tuple(steps[0]) * bool(earlier)))


def _objective(names: Definitions, sections: dict[str, Any], step: Mapping[str, Any]) -> Integral:
    fields = names.unknowns()
    if others := step.keys() - names.numbers.keys():
        with names.at(f"continuation.{others.pop()}"):
            raise InputError("each value must work out to one number")
    own, arguments = Integral({}, fields), _arguments(names, fields, sections.get("integrals", {}))
    if "objective" in sections:
        with names.at("objective"):
            section = table(sections["objective"], ("density", *_TERMS, "value"))
            own = _with_function(names, fields, "objective", "density", section, arguments)
    state = _state(names, fields, sections["state"]) if "state" in sections else None
    with names.at("constraints"):
        if not isinstance(entries := sections.get("constraints", []), list):
            raise InputError("begin each constraint with [[constraints]], in double brackets")
    constraints = [
        _constraint(names, fields, f"constraints[{n}]", entry, arguments) for n, entry in enumerate(entries, 1)
    ]
    if constraints and not own.densities:
        with names.at("constraints"):
            raise InputError("a forward solve has nothing to constrain; add an [objective]")
    with names.at("time"):
        if names.has_time and not state:
            raise InputError("it needs a section [state], whose weak form holds dt of a field")
        time = _time(names, sections["time"]) if names.has_time else None
    objective = own.subject_to(state=state, constraints=constraints, time=time)
    with names.at("objective" if own.densities else "state"):
        used = fields_in(*(d for one in (*objective.integrals, state) if one for d in one.densities.values()))
        held = {getattr(own, "field", own) for own in used} | {
            own for f in fields for own in (*f._boundary_controls, *initial_controls(f))
        }
        if idle := [field for field in fields if field not in held]:
            raise InputError(f"it does not depend on the field {idle[0]._label!r}")
    for name in (name for name, one in arguments.items() if not any(i.function.has(one) for i in objective.integrals)):
        with names.at(f"integrals.{name}"):
            raise InputError("no value of the objective or of a constraint uses it; one to report belongs in [outputs]")
    with names.at("state" if state else ""):
        roles_of(objective) if state else check_plain(objective.fields, objective.integrals)
    study = Study(outputs_of(names, fields, sections.get("outputs", {})), names.expressions)
    return replace(objective, parameters=names.numbers, quadrature=names.quadrature, study=study)


def _with_steps(
    sections: dict[str, Any], settings: Mapping[str, float | str], steps: float | str | None
) -> tuple[dict[str, Any], Mapping[str, float | str]]:
    """A setting named steps stands for their number too, unless the file has such a parameter."""
    if "steps" in settings and "steps" not in map(folded, table(sections.get("parameters", {}))):
        steps, settings = settings["steps"], {name: own for name, own in settings.items() if name != "steps"}
    if steps is None:
        return sections, settings
    steps = steps if isinstance(steps, str) else positive("steps", steps, whole=True)
    return sections | {"time": dict(table(sections["time"], _TIME_KEYS)) | {"steps": steps}}, settings


def _time(names: Definitions, entry: object) -> Time:
    section = dict(table(entry, _TIME_KEYS))
    if lacking := [key for key in ("end", "steps") if key not in section]:
        raise InputError(f"it needs {' and '.join(lacking)}")
    for key in section.keys() - {"scheme"}:
        with names.at(f"time.{key}"):
            section[key] = (names.whole if key == "steps" else names.constant)(section[key])
    return Time(**section)


def _arguments(names: Definitions, fields: tuple[Field, ...], section: object) -> dict[str, Argument]:
    with names.at("integrals"):
        entries, arguments = named(section), {}
    for name, entry in entries.items():
        with names.at(label := f"integrals.{name}"):
            terms = table(entry, ("integral", *_TERMS)) if isinstance(entry, dict) else {"integral": entry}
            arguments[name] = Argument(_integral(names, fields, label, "integral", terms))
    return arguments


def _with_function(
    names: Definitions, fields: tuple[Field, ...], label: str, key: str, section: dict[str, Any], arguments: Arguments
) -> Integral:
    """As `_integral`, plus the section's function of [integrals]."""
    if "value" not in section:
        return _integral(names, fields, label, key, section)
    with names.at(f"{label}.value"):
        value = names.beside(dict.fromkeys(arguments, "one of [integrals]"), arguments.__getitem__, section["value"])
        whole = function_of_integrals(value, fields)
    if section.keys() & {key, *_TERMS}:
        whole = replace(_integral(names, fields, label, key, section), function=whole.function)
    return whole


def _integral(names: Definitions, fields: tuple[Field, ...], label: str, key: str, section: dict[str, Any]) -> Integral:
    """The sum of a section's integral over the domain, under `key`, and its terms on parts and at points."""
    densities = _terms(names, fields, label, key, section)
    if (final := section.get("final")) is not None:
        with names.at(place := f"{label}.final"):
            own = table(final, (key, "surface", "points")) if isinstance(final, dict) else None
            terms = _terms(names, fields, place, key, own) if own is not None else [(place, None, names.scalar(final))]
        densities += [(place, part, FINAL * density) for place, part, density in terms]
    if not densities:
        raise InputError(f"it needs {key} or surface, or points")
    integrals, fields = [], tuple(dict.fromkeys([*fields, *fields_in(*(density for *_, density in densities))]))
    for place, part, density in densities:
        with names.at(place):
            integrals.append(integral_on(fields, density, part))
    return replace(reduce(add, integrals), fields=fields)


def _terms(
    names: Definitions, fields: tuple[Field, ...], label: str, key: str, section: dict[str, Any]
) -> list[tuple[str, Any, Any]]:
    """Each with its place in the file and its part."""
    terms: list[tuple[str, Any, Any]] = [
        (f"{label}.surface", *pair) for pair in names.by_part(f"{label}.surface", section.get("surface", {}))
    ]
    if key in section:
        with names.at(f"{label}.{key}"):
            terms.insert(0, (f"{label}.{key}", None, names.scalar(section[key])))
    return terms + _at_points(names, fields, f"{label}.points", section.get("points", []))


def _at_points(names: Definitions, fields: tuple[Field, ...], label: str, entries: object) -> list[tuple[str, At, Any]]:
    if not isinstance(entries, list):
        with names.at(label):
            raise InputError('this must be a list, such as [{ at = [1, 0], value = "u" }]')
    terms = []
    for number, entry in enumerate(entries, 1):
        with names.at(place := f"{label}[{number}]"):
            section = table(entry, ("at", "file", "value"))
            if len(section) != 2 or "value" not in section:
                raise InputError("a term at a point needs at and value; one for each row of a table, file and value")
            if "at" in section:
                part, value = names.point(section["at"]), names.scalar(section["value"])
            else:
                part, value = names.observed(section["file"], section["value"])
            check_place(part, fields)
            terms.append((place, part, value))
    return terms


def _state(names: Definitions, fields: tuple[Field, ...], entry: object) -> Integral:
    with names.at("state"):
        section = table(entry, ("field", "weak_form", *_TERMS))
        form = _integral(names, fields, "state", "weak_form", section)
    with names.at("state.field"):
        tested = {field.state._label for field in form.fields if isinstance(field, TestFunction)}
        written, states = section.get("field"), tested
        if written is not None:
            listed = written if isinstance(written, list) else [written]
            states = {names.label(match_name("field", name, names.field_names)) for name in listed}
        if lacking := sorted(states - tested):
            raise InputError(f"the weak form must hold test({lacking[0]})")
        if others := sorted(tested - states):
            raise InputError(f"the weak form holds test({others[0]}) too; list all states, as field = {sorted(tested)}")
    return form


def _constraint(
    names: Definitions, fields: tuple[Field, ...], label: str, entry: object, arguments: Arguments
) -> Constraint:
    with names.at(label):
        section = table(entry, ("integral", *_TERMS, "value", "lower", "upper", "equal", "name"))
        integral, limits = _with_function(names, fields, label, "integral", section, arguments), {}
        if not fields_in(*(density for one in integral.integrals for density in one.densities.values())):
            raise InputError("its integral holds no field")
        for key in section.keys() & {"lower", "upper", "equal"}:
            with names.at(f"{label}.{key}"):
                limits[key] = names.constant(section[key])
        if not isinstance(name := section.get("name"), str | None):
            raise InputError(f"its name must be a text in quotes, not {describe(name)}")
        return Constraint(integral, name=name, **limits)
