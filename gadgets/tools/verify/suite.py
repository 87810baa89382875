"""The built-in cases: every simulated form against its ground truth, and protocol behaviour."""

from collections.abc import Iterator
from dataclasses import replace

from gadgets.tools.simulate import FORMS, Form
from gadgets.tools.simulate.cine import BeatingScanner
from gadgets.tools.verify.cases import (
    TRUTH_TOLERANCES,
    UNKNOWN_CONFIG,
    Case,
    Chain,
    Expectations,
    Input,
)
from gadgets.tools.verify.dynamic import dynamic_cases

_SCAN = {"size": [64, 64], "coils": 8, "acceleration": 3, "calibration": 16, "noise": 0.005}
_GOOD = Expectations(reference=True, latency=20.0, **TRUTH_TOLERANCES)


def _form_cases(name: str, form: Form, expect: Expectations, ours: bool) -> Iterator[Case]:
    scan = {"form": name, **_SCAN}
    if "partitions" in form.protocol:
        expect = replace(expect, latency=60.0)
        if "trajectory" not in form.protocol:  # Every readout position is a plane to solve.
            scan["size"] = [64, 32]
    elif issubclass(form.scanner, BeatingScanner):  # The frames of a slice leave together.
        expect = replace(expect, latency=60.0)
    elif form.protocol.get("calibration", 16) < 12:  # No method finds good maps from so little.
        expect = replace(expect, values=0.1)
    good = expect
    if form.refusal:
        expect = Expectations(error=form.refusal)
    elif form.spoiled:
        expect = Expectations(warning=form.warning if ours else True, latency=expect.latency)
    elif form.warning and ours:
        expect = replace(expect, warning=form.warning)
    source = Input(simulate=scan)
    yield Case(f"forms/{name}", form.description, source, Chain(), expect)
    if form.cure and ours:
        settings = ", ".join(
            f"{key}={value}".replace("True", "true") for key, value in form.cure.items()
        )
        yield Case(
            f"cures/{name}", f"the same with {settings}", source, Chain(settings=form.cure), good
        )


def built_in_cases(*, certified: bool) -> list[Case]:
    """With `certified`, the chain is ours: an image needs a certificate, and the right warnings."""
    good = replace(_GOOD, certificate=True, warning=False) if certified else _GOOD
    return [
        *(
            case
            for name, form in FORMS.items()
            for case in _form_cases(name, form, good, certified)
        ),
        *(dynamic_cases(_SCAN, good) if certified else ()),
        Case(
            "protocol/empty_scan",
            "a config, a header and a close give a close and no image",
            Input(simulate=_SCAN, empty=True),
            Chain(),
            Expectations(images=0, may_refuse=True),
        ),
        Case(
            "protocol/unknown_config",
            "a config that does not exist gives an error and a close, not another chain's images",
            Input(simulate=_SCAN),
            Chain(UNKNOWN_CONFIG),
            Expectations(error=""),
        ),
        Case(
            "protocol/disconnect",
            "a client hangs up in the middle of a line, and the next scan is good",
            Input(simulate=_SCAN, disconnect=True),
            Chain(),
            good,
        ),
    ]
