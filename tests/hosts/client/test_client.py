"""The client, against servers that misbehave."""

import contextlib
import socket
import threading

import pytest

from gadgets.errors import InputError
from gadgets.hosts.client import client
from gadgets.hosts.connection.errors import PeerError
from gadgets.mrd import wire
from tests.hosts.mrd_peers import Client, line, scan, serving, values


@contextlib.contextmanager
def server_that_says(*replies, hang_up=True):
    done = threading.Event()

    def serve():
        with Client(listener.accept()[0]) as link:
            list(wire.read_messages(link.stream))
            link.send(*replies)
            if not hang_up:
                done.wait()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield listener.getsockname()
        finally:
            done.set()
            thread.join()


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ([wire.Text("[Connection Main Thread] ERROR: no luck"), wire.Close()], "reports: no luck"),
        ([wire.Text("ERROR    no\x1b luck\n\0"), wire.Close()], r"reports: no\? luck$"),
        ([wire.Failure("no luck")], "reports: no luck"),
        ([], "without a close"),
        ([b"\xfe\x03\0"], "middle of a message"),
    ],
)
def test_a_bad_ending_is_raised_after_the_other_replies(ending, cause):
    chat = wire.Text("INFO     no ERROR so far")
    with server_that_says(chat, *ending) as address:
        replies = client.exchange(address, scan(1))
        assert next(replies) == chat
        with pytest.raises(PeerError, match=cause):
            next(replies)


def test_a_silent_server_times_out():
    with server_that_says(hang_up=False) as address, pytest.raises(PeerError, match="nothing"):
        list(client.exchange(address, scan(1), timeout=0.3))


def test_a_server_that_does_not_read_times_out():
    large = [line(1, samples=65535)] * 100
    with socket.create_server(("127.0.0.1", 0)) as deaf, pytest.raises(PeerError, match="read no"):
        list(client.exchange(deaf.getsockname(), large, timeout=0.3))


def test_a_damaged_input_is_not_passed_off_as_a_whole_scan(tmp_path, caplog):
    def damaged():
        yield from scan(1)
        raise InputError("the file is cut short")

    replies = []
    with serving(tmp_path) as server, pytest.raises(InputError, match="cut short"):
        replies.extend(client.exchange(server.address, damaged()))
    assert values(replies) == [[1]]
    assert "without a close" in caplog.text


def test_pacing_follows_the_time_stamps_past_midnight(monkeypatch):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    clock, lines = Clock(), [line(1) for _ in range(6)]
    for each, stamp in zip(lines, [0, 34_559_000, 34_559_400, 200, 200, 1000], strict=True):
        each.header["acquisition_time_stamp"] = stamp
    monkeypatch.setattr(client, "time", clock)
    assert [clock.now for _ in client.paced(lines)] == [0, 0, 1, 1, 1, 3]


def test_addresses():
    spellings = ["host:1", "host", "1", ":1", "[::1]:1"]
    expected = [("host", 1), ("host", 9002), ("localhost", 1), ("localhost", 1), ("::1", 1)]
    assert list(map(client.parse_address, spellings)) == expected
    for wrong in ("host:70000", "host:x", "http://host"):
        with pytest.raises(InputError, match="HOST:PORT"):
            client.parse_address(wrong)
