"""What a release offers to programs, as plain data, and what a later one has broken of it."""

import dataclasses
import inspect
import typing
from enum import Enum
from importlib import import_module

import numpy as np
import typer

import gadgets
from gadgets.cli.main import build_app
from gadgets.mrd.header import Encoding, Header, Limit, Space
from gadgets.resources import CONFIG_FOLDER
from gadgets.solver.weights import SHIPPED
from gadgets.stream.registry import BUILT_IN, ENTRY_POINT_GROUP, find_gadget
from gadgets.tools.simulate import FORMS
from gadgets.tools.verify.judge import CHECKS
from gadgets.tools.verify.suite import built_in_cases

MODULES = (
    "gadgets",
    "gadgets.external",
    "gadgets.hosts.health",
    "gadgets.mri.metrics",
    "gadgets.tools.openrecon",
)
_BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_REQUIRED = "required"


def describe():
    """All that can be read off the code; `behaviour.observe` adds what only a run shows."""
    return {
        "python": _python(),
        "commands": _commands(),
        "properties": {name: _properties(find_gadget(name)) for name in BUILT_IN},
        "names": {
            "configs": sorted(
                path.relative_to(CONFIG_FOLDER).as_posix() for path in CONFIG_FOLDER.rglob("*.xml")
            ),
            "weights": sorted(SHIPPED),
            "entry point groups": [ENTRY_POINT_GROUP],
            "simulate forms": sorted(FORMS),
            "verify cases": sorted(case.name for case in built_in_cases(certified=True)),
            "verify checks": sorted(CHECKS),
            "bases of CsmriError": [base.__name__ for base in gadgets.CsmriError.__mro__],
        },
    }


def breaks(released, present):
    """A sentence for each thing in `released` that `present` has broken. Additions are none."""
    rules = {"python": _signature_breaks, "commands": _command_breaks, "properties": _refusals}
    found = []
    for section, entries in present.items():
        for name, old in released.get(section, {}).items():
            if name not in entries:
                found.append(f"{section}: {name} is gone")
            else:
                faults = rules.get(section, _missing)(name, old, entries[name])
                found += [f"{section}: {name}: {fault}" for fault in faults]
    return found


def _missing(name, old, new):
    return (f"{item} is gone" for item in old if item not in new)


def _python():
    """Each public name with its parameters, or with None if it is not called."""
    found = {}
    for module in map(import_module, MODULES):
        own = [
            n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        for name in filter(_is_public, {*own, *getattr(module, "__all__", ())}):
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = _parameters(value)
            if isinstance(value, type):
                found |= _members(f"{module.__name__}.{name}", value)
    # Programs are handed these, and never name their classes.
    handed = {
        "gadgets.reconstruct()": gadgets.reconstruct(np.ones((16, 16)), iterations=1),
        "gadgets.Pipeline()": gadgets.Pipeline(),
        "gadgets.Pipeline().nodes[0]": gadgets.Pipeline().nodes[0],
        "gadgets.Gadget().context": gadgets.Gadget().context,
        **{f"header.{kind.__name__}": kind for kind in (Header, Encoding, Space, Limit)},
    }
    for name, value in handed.items():
        found |= _members(name, value)
    return found | {"gadgets.__version__": _parameters(gadgets.__version__)}


def _is_public(name):
    return not name.startswith("_") or name == "__array__"


def _members(prefix, owner):
    kind = owner if isinstance(owner, type) else type(owner)
    fields = (
        [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    names = filter(_is_public, {*dir(owner), *fields} - set(dir(Exception)))
    return {
        f"{prefix}.{name}": None if name in fields else _parameters(getattr(owner, name))
        for name in names
    }


def _parameters(value):
    if not callable(value) or (isinstance(value, type) and issubclass(value, Exception)):
        return None
    return [
        [each.name, each.kind.name, _REQUIRED if _is_required(each) else repr(each.default)]
        for each in inspect.signature(value).parameters.values()
    ]


def _is_required(parameter):
    return parameter.default is parameter.empty and not parameter.kind.name.startswith("VAR_")


def _signature_breaks(name, old, new):
    if old is None:
        return
    if new is None:
        yield "it can no longer be called"
        return
    by_position = [each[0] for each in new if each[1] in _BY_POSITION]
    present = {each[0]: each for each in new}
    for place, (parameter, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in (each[1] for each in new):
                yield f"the variable arguments {parameter} are gone"
        elif parameter not in present:
            yield f"the parameter {parameter} is gone"
        elif kind in _BY_POSITION and by_position[place : place + 1] != [parameter]:
            yield f"{parameter} is no longer parameter {place + 1}"
        elif kind != "POSITIONAL_ONLY" == present[parameter][1]:
            yield f"{parameter} can no longer be named"
        elif default not in (_REQUIRED, present[parameter][2]):
            yield f"{parameter} was {default} by default, and is {present[parameter][2]}"
    for parameter, _, default in new:
        if default == _REQUIRED and parameter not in (each[0] for each in old):
            yield f"the new parameter {parameter} is required"


def _commands():
    """Each command's arguments by their place, and its flags by each spelling."""
    root = typer.main.get_command(build_app())
    found = {}
    for title, command in {
        "csmri": root,
        **{f"csmri {k}": v for k, v in root.commands.items()},
    }.items():
        hints = typing.get_type_hints(inspect.unwrap(command.callback))
        found[title], place = {}, 0
        for each in command.params:
            spellings = [*each.opts, *each.secondary_opts]
            if each.param_type_name == "argument":
                spellings = [f"argument {(place := place + 1)}"]
            hint = hints[each.name]
            kinds = [k for k in (hint, *typing.get_args(hint)) if isinstance(k, type(Enum))]
            facts = {
                "required": each.required,
                "default": None if each.default is None else str(each.default),
                "switch": getattr(each, "is_flag", False),
                "repeats": each.multiple or each.nargs == -1,
                "minimum": each.min,
                "maximum": each.max,
                "choices": [member.value for kind in kinds for member in kind],
            }
            facts = {k: v for k, v in facts.items() if v is not False and v not in (None, [])}
            found[title] |= dict.fromkeys(spellings, facts)
    return found


def _command_breaks(name, old, new):
    yield from _missing(name, old, new)
    for flag, now in new.items():
        if now.get("required") and not old.get(flag, {}).get("required"):
            yield f"{flag} has become required"
        if (was := old.get(flag)) is None:
            continue
        if was.get("switch") != now.get("switch"):
            yield f"{flag} has changed between a switch and an option with a value"
        if was.get("repeats") and not now.get("repeats"):
            yield f"{flag} can no longer be repeated"
        if len({facts["default"] for facts in (was, now) if "default" in facts}) > 1:
            yield f"{flag} was {was['default']} by default, and is {now['default']}"
        lower = now.get("minimum", -np.inf) <= was.get("minimum", -np.inf)
        upper = now.get("maximum", np.inf) >= was.get("maximum", np.inf)
        chosen = "choices" not in now or set(was.get("choices", [None])) <= set(now["choices"])
        if not (lower and upper and chosen):
            yield f"{flag} takes fewer values"


def _properties(gadget):
    """For each property, the values at the edges of what it takes, and what each means."""
    found = {}
    for name, declared in gadget.properties().items():
        if isinstance(declared.default, bool):
            given = [True, False, "true", "false", "TRUE", "1", "0", "yes", "no"]
        elif isinstance(declared.default, str):
            given = [declared.default, *declared.remote_choices]
            given += [*declared.choices, *map(str.upper, declared.choices)] or ["any/text"]
        else:
            lowest = -(10**6) if declared.minimum is None else declared.minimum
            highest = 10**6 if declared.maximum is None else declared.maximum
            given = [lowest, str(declared.default), highest]
        found[name] = {
            "takes": [[value, _meaning(declared, value)] for value in dict.fromkeys(given)],
            "from a client": sorted(declared.remote_choices) if declared.local else "all",
        }
    return found


def _meaning(declared, value):
    """A switch may grow into a choice of `auto`, `true` and `false`, so meanings are text."""
    parsed = declared.parse(value)
    return f"{parsed:g}" if type(parsed) in (int, float) else str(parsed).lower()


def _refusals(name, old, new):
    yield from _missing(name, old, new)
    for setting, declared in find_gadget(name).properties().items():
        if setting not in old:
            continue
        for value, meaning in old[setting]["takes"]:
            try:
                if _meaning(declared, value) != meaning:
                    yield f"{setting}={value!r} no longer means {meaning}"
            except gadgets.CsmriError:
                yield f"{setting}={value!r} is refused"
        was, now = (each[setting]["from a client"] for each in (old, new))
        if now != "all" and (was == "all" or not set(was) <= set(now)):
            yield f"a client may give {setting} fewer values"
