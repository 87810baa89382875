"""A case: an input, a chain and expectations, read from a TOML file."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from gadgets.errors import InputError
from gadgets.mrd.messages import IMAGE_HEADER
from gadgets.stream.properties import suggest

CASE_VERSION = 1
MAX_CASE_BYTES = 1 << 20
#: A case that names this config keeps it, whichever the user chooses for the others.
UNKNOWN_CONFIG = "no_such_config.xml"
GEOMETRY = ("matrix_size", "field_of_view", "position", "read_dir", "phase_dir", "slice_dir")
#: On the built-in scans a sound method is near 2 % of the truth, and zero filling near 12 %.
TRUTH_TOLERANCES: dict[str, Any] = {"values": 0.06, "scale": 0.05}
_RECORDED = (*GEOMETRY, "patient_table_position", "channels", "data_type", "image_type")


@dataclass(frozen=True)
class Input:
    """A recorded scan in `file`, or the form and settings to `simulate`.

    Attributes:
        paced: lines are sent when their time stamps are due.
        empty: only the header is sent.
        disconnect: the scan is first sent halfway, and cut off in the middle of a line.
    """

    file: Path | None = None
    group: str | None = None
    mask: str | None = None
    trajectory: str | None = None
    simulate: Mapping[str, Any] | None = None
    paced: bool = False
    empty: bool = False
    disconnect: bool = False


@dataclass(frozen=True)
class Chain:
    """A config's name, or the path of its XML, and the settings laid over it."""

    config: str | Path = "default.xml"
    settings: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Expectations:
    """What a run must show. None means that it is not asked.

    Attributes:
        reference: a file of images; or true for a simulation's ground truth, false for none.
        values: the largest ‖image / factor − reference‖ / ‖reference‖, where `factor` is the
            ratio of their norms.
        scale: by how much `factor` may differ from 1.
        compare: the header fields that must equal the reference's.
        header, meta: values that every image must have.
        certificate: whether every image must have one. By default, any that is there is checked.
        accepted: the least share of the network's steps that is accepted.
        error_estimate: the largest `CSMRI_ErrorEstimate`, which every image must then have.
        warning: words that a warning must hold; or true for any warning, false for none.
        latency: seconds from an image's last line to the image.
        error: the scan must be refused, with this in the message.
        may_refuse: an error in good order is as good as none. That is so for an empty scan.
    """

    reference: Path | bool = False
    values: float = 0.01
    scale: float = 0.01
    compare: tuple[str, ...] = GEOMETRY
    header: Mapping[str, Any] = field(default_factory=dict)
    meta: Mapping[str, Any] = field(default_factory=dict)
    images: int | None = None
    certificate: bool | None = None
    accepted: float | None = None
    error_estimate: float | None = None
    warning: str | bool | None = None
    latency: float | None = None
    error: str | None = None
    may_refuse: bool = False


@dataclass(frozen=True)
class Case:
    """One thing to verify."""

    name: str
    description: str
    input: Input
    chain: Chain
    expect: Expectations


_NUMBER = (int, float)
_KEYS: dict[str, dict[str, Any]] = {
    "": {"version": int, "description": str, "input": dict, "chain": dict, "expect": dict},
    "input": {"file": str, "group": str, "mask": str, "trajectory": str, "simulate": dict}
    | dict.fromkeys(("paced", "empty", "disconnect"), bool),
    "chain": {"config": str, "settings": dict},
    "expect": {"reference": (str, bool), "compare": list, "header": dict, "meta": dict}
    | dict.fromkeys(("values", "scale", "accepted", "error_estimate", "latency"), _NUMBER)
    | {"images": int, "certificate": bool, "error": str, "warning": (str, bool)},
}
_IN_WORDS = {
    str: "text in quotes",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    list: "a list",
    dict: "a table",
}


def find_cases(paths: Iterable[Path]) -> list[Case]:
    """The cases in these files, and in the `.toml` files under these folders."""
    cases: dict[str, Case] = {}
    for path in paths:
        files = sorted(path.rglob("*.toml")) if path.is_dir() else [path]
        if not files:
            raise InputError(f"{path} holds no .toml files; give a case file or a folder of them")
        for file in files:
            short = (file.relative_to(path) if path.is_dir() else Path(file.name)).with_suffix("")
            name = str(file) if short.as_posix() in cases else short.as_posix()
            cases[name] = read_case(file, name)
    return list(cases.values())


def read_case(path: Path, name: str) -> Case:
    """Read and check a case file. Paths in it start from its folder."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_CASE_BYTES + 1)
        if len(raw) > MAX_CASE_BYTES:
            raise InputError(f"it is over {MAX_CASE_BYTES >> 20} MiB; give a case file, in TOML")
        utf16 = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
        return _case(tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig")), path, name)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{path} is not TOML in UTF-8 ({error}); correct it") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked(table: Mapping[str, Any], name: str, keys: Mapping[str, Any]) -> dict[str, Any]:
    """A misspelt key would silently check nothing, so every one must be known."""
    for key, value in table.items():
        where = f"{name}.{key}".lstrip(".")
        if key not in keys:
            raise InputError(f"there is no key {where[:80]!r}; {suggest(key, keys)}")
        kinds = keys[key] if isinstance(keys[key], tuple) else (keys[key],)
        if type(value) not in kinds:
            words = (_IN_WORDS[kind] for kind in kinds if kind is not int or float not in kinds)
            raise InputError(f"{where} cannot be {str(value)[:40]!r}; give {' or '.join(words)}")
        if type(value) in _NUMBER and not value >= 0:
            raise InputError(f"{where} cannot be {value}; give 0 or more")
    return dict(table)


def _case(document: dict[str, Any], path: Path, name: str) -> Case:
    if document.get("version") != CASE_VERSION:
        found = f"version {document['version']!r}" if "version" in document else "no version"
        raise InputError(f"it has {found}; this release reads `version = {CASE_VERSION}`")
    _checked(document, "", _KEYS[""])
    source, chain, expect = (
        _checked(document.get(part, {}), part, _KEYS[part]) for part in ("input", "chain", "expect")
    )
    if ("file" in source) == ("simulate" in source):
        raise InputError("it needs one input; give either input.file or input.simulate")
    if "file" in source:
        source["file"] = path.parent / source["file"]
    else:
        _check_simulation(source["simulate"])
    if Path(source.get("mask", "")).suffix in (".npy", ".cfl"):
        source["mask"] = str(path.parent / source["mask"])
    if "trajectory" in source:
        if "file" not in source:
            raise InputError("input.trajectory needs input.file; give one, or leave it out")
        source["trajectory"] = str(path.parent / source["trajectory"])
    if (config := path.parent / chain.get("config", "")).suffix == ".xml" and config.is_file():
        chain["config"] = config
    chain["settings"] = dict(_flattened(chain.get("settings", {})))
    expectations = _expectations(expect, path, Input(**source))
    return Case(
        name, document.get("description", ""), Input(**source), Chain(**chain), expectations
    )


def _flattened(table: Mapping[str, Any]) -> Iterable[tuple[str, object]]:
    """Without quotes, TOML reads `Gadget.property` as a table."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{inner}", each) for inner, each in value.items())
        else:
            yield key, value


def _check_simulation(table: Mapping[str, Any]) -> None:
    from gadgets.tools.simulate import Settings

    kinds = {each.name: type(each.default) for each in fields(Settings)}
    keys = {name: _NUMBER if kind is float else kind for name, kind in kinds.items()}
    _checked(table, "input.simulate", keys | {"form": str, "size": list})
    if [type(side) for side in table.get("size", [8, 8])] != [int, int]:
        raise InputError("input.simulate.size is not two whole numbers; give [rows, columns]")


def _expectations(expect: dict[str, Any], path: Path, source: Input) -> Expectations:
    imageless = source.empty or "error" in expect or expect.get("images") == 0
    reference = expect.get("reference", not imageless)
    if reference is True and source.file is not None:
        reference = f"{path.stem}.reference.h5"
    expect["reference"] = path.parent / reference if isinstance(reference, str) else reference
    if reference is False and (idle := {"values", "scale", "compare"} & set(expect)):
        raise InputError(f"expect.{min(idle)} needs a reference; give one, or leave it out")
    if expect.get("error_estimate", 0) > 1:
        raise InputError("expect.error_estimate is a share; give 0.05 for 5 %")
    if reference is True:
        expect = TRUTH_TOLERANCES | expect
    expect["compare"] = tuple(expect.get("compare", GEOMETRY if reference is True else _RECORDED))
    known = IMAGE_HEADER.names or ()
    for name in (*expect["compare"], *expect.get("header", ())):
        if name not in known:
            raise InputError(f"an image header has no field {name!r}; {suggest(str(name), known)}")
    for name, value in expect.get("header", {}).items():
        numbers = value if isinstance(value, list) else [value]
        count = int(np.prod(IMAGE_HEADER[name].shape))
        if len(numbers) != count or any(type(each) not in _NUMBER for each in numbers):
            raise InputError(f"expect.header.{name} cannot be {value!r}; give {count} number(s)")
    if source.empty:
        expect.setdefault("images", 0)
        expect["may_refuse"] = "error" not in expect
    return Expectations(**expect)
