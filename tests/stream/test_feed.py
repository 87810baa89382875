"""A host ends a scan from outside, or bounds its computing."""

import pytest

from gadgets import CsmriError, Gadget
from gadgets.stream.feed import Feed, TimeLimitError
from gadgets.stream.runner import run_chain
from tests.stream.toys import eventually


class Stuck(Gadget):
    """Passes numbers on, but works on `at` until it is cancelled."""

    handles = (int,)

    def __init__(self, at=None):
        super().__init__()
        self.at, self.stuck, self.flushed = at, False, False

    def process(self, number):
        if number == self.at:
            self.stuck = True
            eventually(self.context.cancelled)
        yield number

    def flush(self):
        self.flushed = True
        return ()


def results_before(error, gadgets, feed):
    results = []
    with pytest.raises(error):
        results.extend(run_chain("test", dict(zip("abc", gadgets, strict=False)), None, feed))
    return results


def test_what_was_finished_in_time_still_passes_the_later_gadgets():
    gadgets = Stuck(), Stuck(at=2), Stuck()
    assert results_before(TimeLimitError, gadgets, Feed(range(9), time_limit=0.5)) == [0, 1]
    assert not gadgets[2].flushed


def test_a_later_gadget_gets_no_time_of_its_own_after_the_limit():
    gadgets = Stuck(at=2), Stuck(at=1)
    assert results_before(TimeLimitError, gadgets, Feed(range(9), time_limit=0.5)) == [0]


def test_the_hosts_check_ends_every_gadget_and_its_error_is_the_scans():
    def check():
        if gadgets[0].stuck:
            raise CsmriError("nobody waits")

    gadgets = Stuck(at=0), Stuck()
    assert results_before(CsmriError, gadgets, Feed(range(9), check=check)) == []
    assert not any(gadget.flushed for gadget in gadgets)
