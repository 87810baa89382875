"""A scan computes only while somebody waits for it, and only for so long."""

import contextlib
import socket
import time

import pytest

from gadgets.mrd import wire
from tests.hosts.mrd_peers import (
    ENDLESS,
    Client,
    LinePictureGadget,
    error,
    eventually,
    is_probe,
    line,
    replies_to,
    scan,
    serving,
    values,
)

COMPUTING = LinePictureGadget.computing


@pytest.fixture(params=[False, True], ids=["client", "gadgetron"])
def address(request, tmp_path):
    with serving(tmp_path, gadgetron=request.param, max_clients=1) as server:
        yield server.address


@pytest.mark.parametrize("ending", [[wire.Close()], [], [b"\xf0\x03\1"]], ids=range(3))
def test_a_vanished_peer_stops_its_scan(address, ending):
    with Client(address) as client:
        client.send(*scan(ENDLESS), *ending)
        eventually(lambda: COMPUTING)
    eventually(lambda: not COMPUTING)
    eventually(lambda: values(replies_to(address, *scan(4))) == [[4]])


def test_a_client_that_vanishes_behind_unread_input_stops_its_scan(tmp_path):
    with serving(tmp_path) as server:
        with Client(server.address) as client, contextlib.suppress(TimeoutError):
            client.send(*scan(ENDLESS))
            eventually(lambda: COMPUTING)
            client.socket.settimeout(0.2)
            while True:
                client.send(line(1, samples=65535))
        eventually(lambda: not COMPUTING)


def test_a_peer_that_closed_only_its_sending_side_is_still_served(address):
    with Client(address) as client:
        client.send(*scan(ENDLESS), wire.Close()).socket.shutdown(socket.SHUT_WR)
        assert all(is_probe(wire.read_message(client.stream)) for _ in range(2))
        assert COMPUTING
    eventually(lambda: not COMPUTING)


def test_a_scan_that_runs_out_of_time_delivers_its_finished_images(tmp_path):
    with serving(tmp_path, scan_timeout=0.5) as server:
        replies = replies_to(server.address, *scan(1, 2, ENDLESS, 3))
    assert values(replies) == [[1], [2]]
    assert "--scan-timeout" in error(replies)
    assert not COMPUTING


def test_waiting_for_the_scanner_is_not_computing(tmp_path):
    with serving(tmp_path, scan_timeout=0.5) as server, Client(server.address) as client:
        client.send(*scan(1)).next()
        time.sleep(0.9)
        assert wire.read_message(client.send(line(2), wire.Close()).stream).data[0, 0, 0, 0] == 2
        assert client.rest() == []
