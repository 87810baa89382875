"""Runs cases, records their references, and writes their verdicts as JUnit XML."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from gadgets.errors import CsmriError, InputError
from gadgets.files.writing.outputs import open_output
from gadgets.files.writing.staging import check_target
from gadgets.hosts.client.client import UnreachableError
from gadgets.mrd.hdf5 import read_images
from gadgets.mrd.messages import Image
from gadgets.tools.verify.cases import Case
from gadgets.tools.verify.judge import judge
from gadgets.tools.verify.targets import Target, run_scan
from gadgets.tools.viewer.digest import Digest
from gadgets.tools.viewer.markup import printable
from gadgets.tools.viewer.report import Check, Section, case_view

#: How many of a case's images the report shows, worst first, if it fails and if it passes.
_PANELS_FAILED, _PANELS_PASSED = 4, 1
#: A viewer holds all of a case's images, so only so many cases get one.
MOST_VIEWS = 20


def run_cases(
    cases: Iterable[Case],
    target: Target,
    *,
    update: bool = False,
    ignore: Collection[str] = (),
    views: bool = False,
) -> Iterator[Section]:
    """Each case's verdict as it is reached. A server that was never there is an error instead.

    Args:
        update: record the images as the case's reference, if its other checks pass.
        ignore: the names of checks to leave out.
        views: give the first failed cases a viewer, for the report.
    """
    views_left = MOST_VIEWS * views
    for number, case in enumerate(cases):
        section = Section(case.name, case.description)
        try:
            _run_case(case, target, section, update, ignore, views_left > 0)
        except CsmriError as error:
            if isinstance(error, UnreachableError) and number == 0:
                raise
            section.checks.append(Check("outcome", False, str(error)))
        views_left -= bool(section.view)
        yield section


def _run_case(
    case: Case, target: Target, section: Section, update: bool, ignore: Collection[str], view: bool
) -> None:
    expect, digest = case.expect, Digest()
    record = expect.reference if update and isinstance(expect.reference, Path) else None
    references = None
    if record is not None:
        expect = replace(expect, reference=False)
        if record.exists():  # Only an earlier reference may be replaced, never a scan.
            _read_reference(record)
        check_target(record, force=True, inputs=filter(None, [case.input.file]))
    elif isinstance(expect.reference, Path):
        references = _read_reference(expect.reference)

    run = run_scan(target, case.input, case.chain, digest.listen)
    if empty := [image for image in run.images if not image.data.size]:
        raise InputError(f"an image has the shape {empty[0].data.shape}, with no pixels")
    references = run.truth if expect.reference is True else references
    checks, pairs = judge(run, expect, references)
    for image in run.images:
        digest.add(image)
    section.checks = [check for check in checks if check.name not in ignore]
    section.facts = digest.facts() if digest.images else {}
    section.warnings = digest.warnings
    section.timings = {
        "total": run.seconds,
        "latency": max(run.latencies, default=0),
        **digest.busy,
    }
    most = _PANELS_FAILED if section.failures else _PANELS_PASSED
    section.panels = [pair.panel() for pair in pairs[:most]] or digest.panels[:most]
    if view and section.failures and run.images:
        section.view = case_view(case.name, run.images, references)
    if record is not None and not section.failures:
        with open_output(str(record), format="mrd", force=True) as output:
            for image in run.images:
                output.write(image)
        section.facts["recorded"] = str(record)


def _read_reference(path: Path) -> list[Image]:
    if not path.exists():
        raise InputError(f"there is no reference {path}; record it with --update")
    if not (images := read_images(path)):
        raise InputError(f"{path} holds no MRD images; name another reference")
    return images


def junit(sections: list[Section], target: str) -> bytes:
    """One test suite, with a test case for each case."""
    totals = {
        "name": "csmri verify",
        "tests": str(len(sections)),
        "failures": str(sum(bool(section.failures) for section in sections)),
        "errors": "0",
        "time": f"{sum(section.timings.get('total', 0) for section in sections):.3f}",
    }
    root = Element("testsuites", totals)
    suite = SubElement(root, "testsuite", totals, skipped="0")
    SubElement(SubElement(suite, "properties"), "property", name="target", value=printable(target))
    for section in sections:
        seconds = f"{section.timings.get('total', 0):.3f}"
        name = printable(section.name)
        case = SubElement(suite, "testcase", classname="csmri.verify", name=name, time=seconds)
        if section.failures:
            kinds = ", ".join(check.name for check in section.failures)
            text = _lines(section.failures)
            SubElement(case, "failure", type=kinds, message=text.partition("\n")[0]).text = text
        SubElement(case, "system-out").text = _lines(section.checks)
    indent(root)
    return tostring(root, "utf-8", xml_declaration=True) + b"\n"


def _lines(checks: list[Check]) -> str:
    return printable("\n".join(f"{check.name}: {check.detail}" for check in checks))
