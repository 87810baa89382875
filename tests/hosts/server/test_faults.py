"""Each fault gets a clear answer, costs no finished image and leaves the server serving."""

import gc
import select
import socket
import struct
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from gadgets.hosts.server.server import SPARE_CONNECTIONS
from gadgets.mrd import wire
from gadgets.mrd.flags import flag
from gadgets.mrd.parameters import parameters_text
from tests.hosts.mrd_peers import (
    CHAIN,
    POISON,
    Client,
    LinePictureGadget,
    encoded,
    error,
    eventually,
    header,
    line,
    replies_to,
    scan,
    serving,
    values,
)

ENTITY = b'<!DOCTYPE a [<!ENTITY b "c">]>'
DEFAULT = wire.ConfigName("default")


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outside") / "configs"
    folder.mkdir()
    (folder.parent / "secret.xml").write_bytes(CHAIN)
    with serving(folder, max_clients=16) as server:
        yield server.address


@pytest.fixture
def address(shared):
    """After the test, the server still serves, and no thread of a connection is left."""
    before = set(threading.enumerate())
    yield shared
    assert values(replies_to(shared, *scan(4))) == [[4]]
    eventually(lambda: set(threading.enumerate()) <= before)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (b"\x39\x30", "unknown message id 12345"),
        (line(1, flags=flag(54)), "compressed"),
        (struct.pack("<HI", 5, 2**32 - 1), "past the limit"),
        (line(POISON), "LinePicture failed: ZeroDivisionError: poisoned line"),
        (header(), "header arrived in place of data"),
        (DEFAULT, "config arrived in place of data"),
    ],
    ids=["id", "compressed", "length", "gadget", "second header", "second config"],
)
def test_a_fault_in_the_data_follows_the_finished_images(address, fault, cause):
    more = [line(1, samples=8192)] * 200  # Sending this fails unless the server drains it.
    replies = replies_to(address, *scan(1, 2), fault, *more)
    assert values(replies) == [[1], [2]]
    assert cause in error(replies)


@pytest.mark.parametrize(
    ("opening", "cause"),
    [
        ([wire.ConfigName("linez")], "did you mean 'lines'"),
        ([wire.ConfigName("../secret.xml"), header(), line(1)], "no config"),
        ([*scan(), parameters_text({"config": "../secret"}), line(1)], "no config"),
        ([wire.ConfigText(CHAIN.replace(b"LinePictureGadget", b"this.s")), *scan(1)[1:]], "gadget"),
        ([wire.ConfigText(ENTITY + CHAIN), header(), line(1)], "entities"),
        ([DEFAULT, wire.HeaderText(ENTITY + b"<ismrmrdHeader/>")], "entities"),
        ([DEFAULT, wire.HeaderText(b"Dummy XML header")], "not valid XML"),
        ([DEFAULT, wire.HeaderText(header().raw.replace(b">4<", b">65535<"))], "past the limit"),
        ([header()], "header arrived in place of the config"),
        ([DEFAULT, line(1)], "in place of the header"),
        ([b"GET / HTTP/1.1\r\n\r\n"], "unknown message id"),
    ],
    ids=range(11),
)
def test_a_bad_opening_is_answered_without_waiting_for_a_close(address, opening, cause):
    with Client(address) as client:
        assert cause in error(client.send(*opening).rest())
    assert "this" not in sys.modules


def test_a_disconnect_at_any_byte(address):
    opening, one = encoded(wire.ConfigText(b""), header()), encoded(line(1))
    stream = opening + one + one + encoded(wire.Close())

    def cut(length):
        with Client(address) as client:
            client.send(stream[:length]).socket.shutdown(socket.SHUT_WR)
            replies = client.rest()
        assert "hung up" in error(replies)
        assert len(replies) - 1 == max(length - len(opening), 0) // len(one)

    with ThreadPoolExecutor(4) as clients:
        list(clients.map(cut, range(1, len(stream))))


def test_a_reset_frees_the_scan(address):
    def gadgets_alive():
        gc.collect()
        return sum(type(each) is LinePictureGadget for each in gc.get_objects())

    with Client(address) as client:
        client.send(*scan(1, 2)).next()
        during = gadgets_alive()
        client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    eventually(lambda: gadgets_alive() < during)


def test_stalled_and_slow_clients_run_out_of_time(tmp_path):
    def stall(opening, drip):
        with Client(server.address) as client:
            client.send(*opening)
            while not select.select([client.socket], [], [], 0.05)[0]:
                client.send(drip)
            return client.rest()

    half_a_line = encoded(line(1, samples=8192))[:400]
    cases = [
        ([], b"", "sent no data for 0.5 s"),
        (scan(1), b"", "sent no data for 0.5 s"),
        (scan(), wire.Text("still here"), "sent no data for 0.5 s"),
        ([*scan(), half_a_line], b"", "stalled"),
        ([*scan(), half_a_line], b"\0", "KiB a second"),
    ]
    with serving(tmp_path, timeout=0.5) as server, ThreadPoolExecutor(len(cases)) as clients:
        answers = [clients.submit(stall, opening, drip) for opening, drip, _ in cases]
        for answer, (*_, cause) in zip(answers, cases, strict=True):
            assert cause in error(answer.result())
        assert values(answers[1].result()) == [[1]]


def test_a_client_that_does_not_read_loses_its_place(tmp_path, caplog):
    large = parameters_text({"rows": 1000}), line(1, samples=8192), wire.Close()
    with serving(tmp_path, timeout=0.5, max_clients=1) as server, Client(server.address) as deaf:
        deaf.send(*scan(), *large)
        eventually(lambda: "has read nothing" in caplog.text)
        assert values(replies_to(server.address, *scan(4))) == [[4]]


def test_too_many_clients_are_refused_but_queries_are_not(tmp_path):
    with serving(tmp_path, max_clients=1) as server:
        with Client(server.address) as first:
            first.send(*scan(1)).next()
            assert "too many clients" in error(replies_to(server.address, *scan(2)))
            assert replies_to(server.address, wire.Query(1, "csmri::version"))[0].correlation == 1
            with ExitStack() as idle:
                for _ in range(SPARE_CONNECTIONS):
                    idle.enter_context(Client(server.address))
                with Client(server.address) as extra:
                    assert "too many open connections" in error(extra.rest())
            assert values(first.send(line(3), wire.Close()).rest()) == [[3]]
        eventually(lambda: sum(thread.is_alive() for thread in server._threads) == 0)
        assert values(replies_to(server.address, *scan(4))) == [[4]]


def test_a_gadgetron_node_gets_message_8_and_never_text(tmp_path):
    opening = wire.ConfigText(b"<configuration/>"), header(), parameters_text({"unknown": 1})
    with serving(tmp_path, gadgetron=True) as server:
        image, failure = replies_to(server.address, *opening, line(1), line(POISON))
    assert values([image]) == [[1]]
    assert isinstance(failure, wire.Failure) and "poisoned" in failure.text
