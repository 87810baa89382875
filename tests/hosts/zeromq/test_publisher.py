import json
import subprocess
import sys

import numpy as np
import pytest
import zmq
from zmq.auth import create_certificates

from gadgets import Pipeline
from gadgets.errors import InputError
from gadgets.hosts.zeromq.publisher import Publisher, subscribe
from gadgets.hosts.zeromq.sockets import EndpointError
from gadgets.mrd import wire
from tests.stream.toys import PATIENCE, chain_xml, eventually, free_port

PAINT = Pipeline.from_xml(chain_xml("PaintGadget"))


@pytest.fixture
def publisher():
    with Publisher(str(free_port())) as publisher:
        yield publisher


def run(publisher, messages, listener=None):
    return list(publisher.watching(Pipeline.run)(PAINT, None, messages, listener))


def join(publisher, heard):
    """A subscription takes a moment to reach the publisher; greet until it has."""
    eventually(lambda: publisher._send(b"event/hello", {"version": 1, "kind": "hello"}) or heard())


def events_of_scan(subscription):
    events = []
    while not events or events[-1]["kind"] != "scan_ended":
        events.append(subscription.receive(PATIENCE))
    return [event for event in events if event["kind"] != "hello"]


@pytest.fixture
def subscriber(publisher):
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo, socket.rcvhwm = 1000 * PATIENCE, 50
        socket.subscribe(b"")
        socket.connect(publisher.endpoint)
        join(publisher, lambda: socket.poll(0))
        yield socket


def test_any_subscriber_gets_strict_json_and_mrd_images(publisher, subscriber):
    heard = []
    (image,) = run(publisher, [5], lambda kind, fields: heard.append(kind))
    received = {}
    while b"event/scan_ended" not in received:
        topic, text, *content = subscriber.recv_multipart()
        received[topic] = json.loads(text, parse_constant=pytest.fail), content

    kinds = ["scan_begun", "buffer_complete", "iteration", "image", "scan_ended"]
    assert [kind for kind in heard if kind != "queues"] == kinds
    events = [received[b"event/" + kind.encode()][0] for kind in kinds]
    assert [(event["kind"], event["version"]) for event in events] == [(k, 1) for k in kinds]
    assert events[-1]["sequence"] == len(heard) - 1
    assert events[2]["energy"] is None
    about, (frame,) = received[b"image"]
    assert {event["scan"] for event in events} == {about["scan"]}
    np.testing.assert_array_equal(wire.decode(frame).data, image.data)


def test_a_subscriber_that_never_reads_holds_up_no_scan(publisher, subscriber):
    assert len(run(publisher, range(1500))) == 1500
    images = 0
    while subscriber.poll(300):
        images += subscriber.recv_multipart()[0] == b"image"
    assert 0 < images < 1500  # the rest were dropped, not queued


def test_an_inputs_error_is_not_published_in_its_own_words(publisher):
    def source():
        yield 1
        raise InputError("surname_forename.h5 is truncated")

    with subscribe(publisher.endpoint) as subscription:
        join(publisher, lambda: subscription.receive(0))
        with pytest.raises(InputError, match="surname"):
            run(publisher, source())
        events = events_of_scan(subscription)
    assert [event["kind"] for event in events[-2:]] == ["error", "scan_ended"]
    assert "surname" not in json.dumps(events)


def test_events_of_another_version_are_refused(publisher):
    with subscribe(publisher.endpoint) as subscription:
        join(publisher, lambda: subscription.receive(0))
        publisher._send(b"event/image", {"version": 2})
        with pytest.raises(EndpointError, match="version 2, not 1"):
            events_of_scan(subscription)


def test_with_curve_only_a_key_holder_can_watch(tmp_path):
    for name in ("server", "client"):
        create_certificates(tmp_path, name)
    with Publisher(str(free_port()), tmp_path) as publisher:
        with subscribe(publisher.endpoint, tmp_path) as subscription:
            join(publisher, lambda: subscription.receive(0))
        with (
            subscribe(publisher.endpoint) as subscription,
            pytest.raises(EndpointError, match="handshake"),
        ):
            join(publisher, lambda: subscription.receive(0))


def test_the_monitor_command_follows_scans(publisher):
    command = [sys.executable, "-m", "gadgets", "monitor", publisher.endpoint, "--scans", "2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as monitor:
        try:
            eventually(lambda: run(publisher, [3]) and monitor.poll() is not None)
        finally:
            monitor.kill()
        output = monitor.stdout.read()
    assert monitor.returncode == 0
    assert "image 4 of series 0, 2 of 3 steps accepted, after" in output
    assert output.count("finished in") == 2
