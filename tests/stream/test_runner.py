import gc
import itertools
import threading
import weakref
from contextlib import closing, suppress

import numpy as np
import pytest

from gadgets import CsmriError, Gadget, Pipeline
from gadgets.stream import channel
from gadgets.stream.registry import register
from gadgets.stream.runner import THREAD_PREFIX, GadgetError, run_chain
from tests.stream.toys import (
    PATIENCE,
    PaintGadget,
    ScaleGadget,
    acquisition,
    chain_xml,
    eventually,
    settled,
)

SPACE = (
    "<matrixSize><x>8</x><y>8</y><z>1</z></matrixSize>"
    "<fieldOfView_mm><x>80</x><y>80</y><z>5</z></fieldOfView_mm>"
)
HEADER = (
    "<ismrmrdHeader><measurementInformation><measurementID>{}</measurementID>"
    f"</measurementInformation><encoding><encodedSpace>{SPACE}</encodedSpace>"
    f"<reconSpace>{SPACE}</reconSpace><trajectory>cartesian</trajectory></encoding></ismrmrdHeader>"
)


def run(gadgets, messages, listener=None):
    named = {f"G{index}": gadget for index, gadget in enumerate(gadgets)}
    return run_chain("test", named, None, messages, listener)


@pytest.fixture(autouse=True)
def no_thread_is_left():
    before = set(threading.enumerate())
    yield
    eventually(
        lambda: not any(t.name.startswith(THREAD_PREFIX) for t in {*threading.enumerate()} - before)
    )


class Total(Gadget):
    handles = (int,)
    total = 0
    stopped = False

    def process(self, number):
        self.total += number

    def flush(self):
        yield self.total

    def stop(self):
        self.stopped = True


class Gate(Gadget):
    """Finishes only when told to, like a solver that is busy."""

    handles = (np.ndarray,)

    def __init__(self, batch=1):
        super().__init__()
        self.open, self.batch, self.batches = threading.Event(), batch, []

    def batch_limit(self):
        return self.batch

    def process_batch(self, messages):
        self.batches.append(len(messages))
        assert self.open.wait(PATIENCE)
        return messages


def large():
    return np.zeros(1 << 16, np.uint8)


def test_order_is_kept_and_other_messages_flow_past():
    messages = [number if number % 3 else str(number) for number in range(10_000)]
    results = list(run([ScaleGadget(factor=2), ScaleGadget(factor=3)], messages))
    assert results == [each if isinstance(each, str) else 6 * each for each in messages]


def test_what_is_flushed_passes_through_the_rest_of_the_chain():
    assert list(run([Total(), ScaleGadget(factor=2), Total()], [1, 2, 3])) == [12]


def test_each_scan_gets_fresh_gadgets_and_a_parsed_header():
    @register
    class Counting(Total):
        def flush(self):
            yield self.total, self.context.header.measurement_id

    pipeline = Pipeline.from_xml(chain_xml("Counting"))
    header = HEADER.format("m1")
    assert list(pipeline.run(header, [1, 2])) == list(pipeline.run(header, [3])) == [(3, "m1")]


def test_a_lone_message_is_not_held_for_a_chunk_or_a_batch():
    answered = threading.Semaphore(0)

    def source():
        for _ in range(5):
            yield large()
            assert answered.acquire(timeout=PATIENCE)

    gate = Gate(batch=8)
    gate.open.set()
    for _ in run([ScaleGadget(), gate], source()):
        answered.release()
    assert gate.batches == [1] * 5


@pytest.mark.parametrize(
    ("make", "most"),
    [
        (large, channel.LARGE_COUNT),
        (lambda: np.zeros(channel.LARGE_COUNT * channel.SLOT_BYTES, np.uint8), 1),
        (acquisition, channel.SMALL_COUNT),
        (lambda: acquisition(coils=32, samples=512), channel.SMALL_BYTES // (32 * 512 * 8)),
        (lambda: b"waveform", channel.SMALL_COUNT),
    ],
)
def test_input_is_taken_while_a_gadget_works_but_only_so_much(make, most):
    gate, message, taken = Gate(), make(), []

    def source():
        yield large()
        eventually(lambda: gate.batches)
        for _ in range(2 * most + 10):
            taken.append(None)
            yield message

    results = []
    consumer = threading.Thread(target=lambda: results.extend(run([gate], source())))
    consumer.start()
    eventually(lambda: len(taken) >= most)
    waiting = settled(lambda: len(taken))
    gate.open.set()
    consumer.join(PATIENCE)
    assert waiting == most + 1  # the last is in the reader's hand
    assert len(results) == 2 * most + 11


def test_waiting_messages_come_as_one_batch():
    gate = Gate(batch=4)

    def source():
        yield large()
        eventually(lambda: gate.batches)
        yield from (large() for _ in range(4))
        gate.open.set()

    assert len(list(run([gate], source()))) == 5
    assert gate.batches == [1, 4]


def test_a_message_is_freed_while_the_input_is_silent():
    references = []

    def remembered(message):
        references.append(weakref.ref(message))
        return message

    def source():
        yield remembered(large())
        eventually(lambda: references[0]() is None)

    gate = Gate()
    gate.open.set()
    assert list(map(len, run([gate, ScaleGadget()], source()))) == [1 << 16]


def collect(results, error, words):
    kept = []
    with pytest.raises(error, match=words) as caught:
        kept.extend(results)
    return kept, caught.value


def test_a_failing_input_loses_nothing_finished_and_flushes_nothing():
    def source():
        yield from range(20)
        raise ConnectionResetError("gone")

    images, _ = collect(run([PaintGadget(), Gate()], source()), ConnectionResetError, "gone")
    assert [image.header["slice"] for image in images] == list(range(20))

    total = Total()
    assert collect(run([total], source()), ConnectionResetError, "gone")[0] == []
    assert total.stopped


def test_a_failing_gadget_stops_an_endless_input_after_the_earlier_images():
    events = []
    chain = [ScaleGadget(), PaintGadget(fail_at=7), Total()]
    results = run(chain, itertools.count(), lambda *event: events.append(event))
    images, _ = collect(results, CsmriError, "^cannot paint 7$")
    assert [image.header["slice"] for image in images] == list(range(7))
    assert ("error", {"gadget": "G1", "message": "cannot paint 7"}) in events
    assert events[-1][1]["status"] == "failed"


@pytest.mark.parametrize("step", ["start", "batch_limit", "process", "flush", "stop"])
@pytest.mark.parametrize("kind", [ZeroDivisionError, SystemExit])
def test_whatever_a_gadget_raises_is_reported_with_its_name(step, kind):
    def fail(*arguments):
        raise kind("oops")

    gadget = ScaleGadget()
    setattr(gadget, step, fail)
    _, error = collect(run([gadget], [1]), GadgetError, f"G0 failed: {kind.__name__}: oops")
    assert isinstance(error.__cause__, kind)


@pytest.mark.parametrize("culprit", ["input", "gadget"])
def test_a_failed_scan_frees_its_gadgets_without_the_collector(culprit):
    def source():
        yield 0
        raise CsmriError("gone")

    chain = [ScaleGadget(), PaintGadget(fail_at=0 if culprit == "gadget" else 1), Total()]
    references = [weakref.ref(gadget) for gadget in chain]
    results = run(chain, source())
    del chain
    gc.disable()
    try:
        with suppress(CsmriError):
            list(results)
        eventually(lambda: not any(reference() for reference in references))
    finally:
        gc.enable()


def test_a_failure_is_reported_while_the_input_is_blocked():
    release = threading.Event()

    def source():
        yield 0
        release.wait()

    collect(run([PaintGadget(fail_at=0)], source()), CsmriError, "cannot paint")
    release.set()


@pytest.mark.parametrize("how", ["closed", "dropped", "interrupted"])
def test_leaving_cancels_the_work(how):
    class Endless(Total):
        def process(self, number):
            yield number
            eventually(self.context.cancelled)

    events, busy, last = [], Endless(), Total()
    last.handles = ()
    results = run([busy, last], itertools.count(), lambda *event: events.append(event))
    assert next(results) == 0
    if how == "closed":
        results.close()
    elif how == "dropped":
        del results
    else:
        with pytest.raises(KeyboardInterrupt):
            results.throw(KeyboardInterrupt)
    eventually(lambda: busy.stopped and last.stopped)
    assert events[-1][1]["status"] == "cancelled"


def test_events_tell_the_course_of_a_scan():
    events = []

    def source():
        yield from (acquisition(), 4)
        eventually(lambda: any(kind == "queues" for kind, _ in events))

    with closing(run([PaintGadget()], source(), lambda *event: events.append(event))) as results:
        assert len(list(results)) == 2
    kinds = [kind for kind, _ in events if kind != "queues"]
    assert kinds == ["scan_begun", "buffer_complete", "iteration", "image", "scan_ended"]
    fields = dict(events)
    assert set(fields["queues"]["waiting"]) == {"G0"}
    assert fields["image"].items() >= {"slice": 4, "iterations": 3, "accepted": 2}.items()
    assert fields["image"]["latency"] >= 0
    ended = fields["scan_ended"]
    assert (ended["status"], ended["acquisitions"], ended["images"]) == ("finished", 1, 1)
    assert 0 < ended["busy"]["G0"] < ended["seconds"]


def test_a_broken_listener_costs_no_image(caplog):
    assert len(list(run([PaintGadget()], range(3), lambda kind, fields: 1 / 0))) == 3
    assert "the listener failed" in caplog.text


@pytest.mark.parametrize(
    ("waiting", "step", "taken"), [(7, 2, [4, 2, 1]), (3, 2, [2, 1]), (3, 4, [3]), (7, 1, [4, 3])]
)
def test_buffers_are_taken_in_whole_rounds_and_none_is_held_back(waiting, step, taken):
    queue = channel.Channel()
    queue.put("small")
    queue.take(waiting)  # which makes room for as many
    for _ in range(waiting):
        queue.put(large())
    assert [len(queue.take(4, step)) for _ in taken] == taken
    assert not len(queue)
