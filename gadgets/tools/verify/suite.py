"""The built-in cases: every simulated form against its ground truth, and protocol behaviour."""

from dataclasses import replace

from gadgets.tools.simulate import FORMS, Form
from gadgets.tools.verify.cases import (
    TRUTH_TOLERANCES,
    UNKNOWN_CONFIG,
    Case,
    Chain,
    Expectations,
    Input,
)

_SCAN = {"size": [64, 64], "coils": 8, "acceleration": 3, "calibration": 16, "noise": 0.005}
_GOOD = Expectations(reference=True, latency=20.0, **TRUTH_TOLERANCES)


def _form_case(name: str, form: Form, expect: Expectations) -> Case:
    scan = {"form": name, **_SCAN}
    if form.refusal:
        expect = Expectations(error=form.refusal)
    elif "partitions" in form.protocol:  # Every readout position is a plane to solve.
        scan["size"], expect = [64, 32], replace(expect, latency=60.0)
    elif form.protocol.get("calibration", 16) < 12:  # No method finds good maps from so little.
        expect = replace(expect, values=0.1)
    return Case(f"forms/{name}", form.description, Input(simulate=scan), Chain(), expect)


def built_in_cases(*, certified: bool) -> list[Case]:
    """With `certified`, an image without a certificate fails."""
    good = replace(_GOOD, certificate=certified or None)
    forms = [_form_case(name, form, good) for name, form in FORMS.items()]
    return [
        *forms,
        Case(
            "protocol/empty_scan",
            "a config, a header and a close give a close, with no image and no error",
            Input(simulate=_SCAN, empty=True),
            Chain(),
            Expectations(images=0),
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
