"""`csmri verify`: the conformance runner."""

from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gadgets.cli import options
from gadgets.cli.text import one_line
from gadgets.errors import InputError

if TYPE_CHECKING:
    from gadgets.tools.verify.cases import Case
    from gadgets.tools.viewer.report import Section


def verify(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[CASES]...",
            help="Case files, or folders of them.  [default: the built-in suite]",
        ),
    ] = None,
    server: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Test this MRD server, not this installation."),
    ] = None,
    update: Annotated[
        bool, typer.Option("--update", help="Record the cases' images as their references.")
    ] = False,
    junit: Annotated[Path | None, typer.Option(metavar="FILE.xml", help="Write JUnit XML.")] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained page.")
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(
            "--only",
            "-k",
            metavar="PATTERN",
            help="Run the cases whose names hold this. May be repeated.",
        ),
    ] = None,
    skip: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="Leave out such cases. May be repeated."),
    ] = None,
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="CHECK", help="Leave out a check, such as scale. May be repeated."),
    ] = None,
    listing: Annotated[bool, typer.Option("--list", help="Name the cases, and run none.")] = False,
    config: Annotated[
        str | None,
        typer.Option(
            "--config", "-c", metavar="CONFIG", help="A name or XML file, in place of each case's."
        ),
    ] = None,
    assignments: options.Set = None,
    latency: Annotated[
        float | None,
        typer.Option(min=0, metavar="SECONDS", help="A latency budget, in place of each case's."),
    ] = None,
    error_estimate: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=1,
            metavar="SHARE",
            help="Fail images whose estimated error is larger, such as 0.05, or is missing.",
        ),
    ] = None,
    timeout: Annotated[
        float, typer.Option(min=0.1, metavar="SECONDS", help="Longest wait for the server.")
    ] = 60.0,
) -> None:
    """Check a reconstruction against cases with known answers. Exits with 1 if any fails."""
    from gadgets.files.writing.staging import check_targets, staged
    from gadgets.hosts.client.client import parse_address
    from gadgets.stream.pipeline import Pipeline
    from gadgets.stream.properties import suggest
    from gadgets.tools.verify import runner
    from gadgets.tools.verify.judge import CHECKS
    from gadgets.tools.verify.targets import InProcess, RemoteServer, Target
    from gadgets.tools.viewer.report import render_report

    for name in set(ignore or ()) - set(CHECKS[1:]):
        raise InputError(f"there is no check {name!r} to ignore; {suggest(name, CHECKS[1:])}")
    target: Target = InProcess() if server is None else RemoteServer(parse_address(server), timeout)
    cases = _select(paths, only, skip, in_process=server is None)
    given = {"latency": latency, "error_estimate": error_estimate}
    bounds = {name: value for name, value in given.items() if value is not None}
    cases = [_overridden(case, config, options.settings(assignments), bounds) for case in cases]
    if update and not any(isinstance(case.expect.reference, Path) for case in cases):
        raise InputError("these cases have no reference files to update; name case files that do")
    if listing:
        for case in cases:
            print(f"{one_line(case.name):<36}{one_line(case.description)}")
        return
    if server is None and (config or not paths):  # A slip here is no verdict on the whole suite.
        Pipeline(config or "default", options.settings(assignments))
    configs = [case.chain.config for case in cases if isinstance(case.chain.config, Path)]
    check_targets({".xml": junit, ".html": report}, force=True, inputs=configs)

    sections = []
    for section in runner.run_cases(
        cases, target, update=update, ignore=ignore or (), views=report is not None
    ):
        sections.append(section)
        _show(section)
    scope = target.name + (f", ignoring {', '.join(ignore)}" if ignore else "")
    if junit is not None:
        with staged(junit) as temporary:
            temporary.write_bytes(runner.junit(sections, scope))
    if report is not None:
        with staged(report) as temporary:
            temporary.write_bytes(render_report("Verification report", scope, sections))
    failed = sum(bool(section.failures) for section in sections)
    print(f"{len(sections) - failed} passed, {failed} failed ({one_line(scope)})")
    raise typer.Exit(1 if failed else 0)


def _select(
    paths: list[Path] | None, only: list[str] | None, skip: list[str] | None, *, in_process: bool
) -> list["Case"]:
    def named(case: "Case", patterns: list[str]) -> bool:
        return any(fnmatchcase(case.name, f"*{pattern}*") for pattern in patterns)

    if paths:
        from gadgets.tools.verify.cases import find_cases

        cases = find_cases(paths)
    else:
        from gadgets.tools.verify.suite import built_in_cases

        cases = built_in_cases(certified=in_process)
    for pattern in only or ():
        if not any(named(case, [pattern]) for case in cases):
            raise InputError(f"no case's name holds {pattern!r}; see them with --list")
    cases = [case for case in cases if named(case, only or [""]) and not named(case, skip or [])]
    if not cases:
        raise InputError("--skip leaves no case to run; see them with --list")
    return cases


def _overridden(
    case: "Case", config: str | None, settings: dict[str, str], bounds: dict[str, Any]
) -> "Case":
    from gadgets.tools.verify.cases import UNKNOWN_CONFIG

    chain = replace(case.chain, settings={**case.chain.settings, **settings})
    if config is not None and chain.config != UNKNOWN_CONFIG:
        is_file = config.endswith(".xml") and Path(config).is_file()
        chain = replace(chain, config=Path(config) if is_file else config)
    if case.expect.reference is False and case.expect.warning:  # It is meant to be doubtful.
        bounds = {name: value for name, value in bounds.items() if name != "error_estimate"}
    expect = replace(case.expect, **bounds)
    return replace(case, chain=chain, expect=expect)


def _show(section: "Section") -> None:
    verdict = (
        "FAILED" if section.failures else "recorded" if "recorded" in section.facts else "passed"
    )
    seconds = section.timings.get("total", 0)
    print(f"{verdict:<9}{one_line(section.name):<36}{seconds:6.2f} s", flush=True)
    for check in section.failures:
        print(f"{'':<9}{check.name}: {one_line(check.detail)}", flush=True)
