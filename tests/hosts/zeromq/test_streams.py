import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import zmq
from zmq.auth import create_certificates

from gadgets.hosts.zeromq.sockets import EndpointError, full_endpoint
from gadgets.hosts.zeromq.streams import open_reader, open_writer
from gadgets.mrd import wire
from gadgets.mrd.binary import TruncatedError
from tests.stream.toys import PATIENCE, acquisition, free_port, settled


@pytest.fixture
def endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


@pytest.fixture
def pool():
    with ThreadPoolExecutor() as pool:
        yield pool


@contextmanager
def plain(kind, endpoint):
    """A peer that uses nothing of ours."""
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 1000, 1000 * PATIENCE
        socket.connect(endpoint)
        yield socket


def send(endpoint, messages, **options):
    with open_writer(endpoint, **options) as stream:
        for message in messages:
            stream.write(wire.encode(message))
            stream.flush()


def numbers(stream):
    return [int(line.header["scan_counter"]) for line in wire.read_messages(stream)]


def test_a_port_alone_means_loopback():
    for text in ("5555", ":5555", "localhost:5555", "tcp://:5555", "tcp://127.0.0.1:5555"):
        assert full_endpoint(text) == "tcp://127.0.0.1:5555"
    assert full_endpoint("tcp://*:5555") == "tcp://*:5555"
    for text in ("", "tcp://host", "http://host:80", "70000", "inproc://a"):
        with pytest.raises(EndpointError, match="is no endpoint"):
            full_endpoint(text)


def test_each_frame_is_one_message(endpoint, pool):
    messages = [wire.HeaderText(b"<a/>"), wire.Text("hello"), wire.Close()]
    sending = pool.submit(send, endpoint, messages, bind=True)
    with plain(zmq.PULL, endpoint) as socket:
        assert [wire.decode(socket.recv()) for _ in messages] == messages
    sending.result()


@pytest.mark.parametrize("reader_binds", [True, False])
def test_a_slow_reader_holds_the_writer_back_and_loses_nothing(endpoint, pool, reader_binds):
    count, sent = 800, []

    def messages():
        for number in range(count):
            sent.append(number)
            yield acquisition(number, coils=32, samples=512)
        yield wire.Close()

    with open_reader(endpoint, bind=reader_binds) as stream:
        sending = pool.submit(send, endpoint, messages(), bind=not reader_binds)
        assert settled(lambda: len(sent)) < count
        assert numbers(stream) == list(range(count))
    sending.result()


def test_silence_times_out(endpoint):
    with (
        open_reader(endpoint, bind=True, timeout=0.1) as stream,
        pytest.raises(EndpointError, match="there was no sender"),
    ):
        stream.read(2)
    with pytest.raises(EndpointError, match="there was no receiver"):
        send(endpoint, [wire.Close()], bind=False, timeout=0.1)


def test_frames_that_could_not_leave_are_an_error(endpoint):
    lines = [acquisition(coils=32, samples=512)] * 1000
    with open_reader(endpoint, bind=True), pytest.raises(EndpointError, match="receiver stalled"):
        send(endpoint, lines, bind=False, timeout=1)


def test_a_sender_that_leaves_early_is_noticed_without_the_time_out(endpoint):
    with open_reader(endpoint, bind=True, timeout=1e6) as stream:
        send(endpoint, [acquisition(3)], bind=False)
        assert wire.read_message(stream).header["scan_counter"] == 3
        with pytest.raises(TruncatedError):
            numbers(stream)


def test_two_senders_are_never_mixed(endpoint):
    with open_reader(endpoint, bind=True) as stream:
        send(endpoint, [acquisition(1)], bind=False)
        send(endpoint, [acquisition(2), wire.Close()], bind=False)
        with pytest.raises(EndpointError, match="a second sender"):
            numbers(stream)


def test_closing_frees_a_thread_that_is_reading(endpoint, pool):
    begun = threading.Event()
    with open_reader(endpoint, bind=True, timeout=1e6) as stream:
        reading = pool.submit(lambda: (begun.set(), stream.read(2)))
        begun.wait()
    assert isinstance(reading.exception(PATIENCE), EndpointError | ValueError)


def test_an_unusable_endpoint_is_refused(endpoint, tmp_path):
    with open_reader(endpoint, bind=True), pytest.raises(EndpointError, match="cannot listen"):
        send(endpoint, [], bind=True)
    with pytest.raises(EndpointError, match="use tcp://"):
        send(f"ipc://{tmp_path}/socket", [], bind=True)
    with pytest.raises(EndpointError, match=r"no CURVE key in .*server\.key_secret"):
        send(endpoint, [], bind=True, curve=tmp_path)


def test_curve_admits_only_known_keys(endpoint, tmp_path):
    known, stranger = tmp_path / "known", tmp_path / "stranger"
    for folder in (known, stranger):
        folder.mkdir()
        create_certificates(folder, "client")
    create_certificates(known, "server")
    shutil.copy(known / "server.key", stranger)
    with open_reader(endpoint, bind=True, curve=known) as stream:
        for keys in (None, stranger):
            with pytest.raises(EndpointError, match="handshake failed"):
                send(endpoint, [acquisition(1)], bind=False, curve=keys, timeout=1)
        send(endpoint, [acquisition(2), wire.Close()], bind=False, curve=known)
        assert numbers(stream) == [2]
