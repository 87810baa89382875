"""`csmri recon` stops computing when whoever reads its images has gone."""

import os
from contextlib import ExitStack

import pytest

from gadgets import CsmriError, Pipeline
from gadgets.cli.file_options import open_target
from gadgets.files.reading.opened import Scan
from gadgets.hosts.replay import replay
from gadgets.hosts.zeromq.streams import open_reader
from gadgets.mrd import wire
from gadgets.mrd.header import parse_header
from gadgets.stream.registry import register
from tests.hosts.mrd_peers import CHAIN, ENDLESS, LinePictureGadget, eventually, header, line
from tests.stream.toys import free_port


def pipe(folder):
    os.mkfifo(folder / "pipe")
    descriptor = os.open(folder / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    return str(folder / "pipe"), os.fdopen(descriptor, "rb")


def zeromq(folder):
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    return endpoint, open_reader(endpoint, bind=False)


@pytest.mark.parametrize("route", [pipe, zeromq])
def test_a_reader_that_leaves_between_two_images(route, tmp_path):
    register(LinePictureGadget)
    scan = Scan(parse_header(header().raw), iter([line(1), line(ENDLESS)]))
    target, opened = route(tmp_path)
    with (
        ExitStack() as reader,
        pytest.raises(CsmriError, match="left"),
        ExitStack() as stack,
    ):
        stream = reader.enter_context(opened)
        output = stack.enter_context(open_target(target))
        for image in replay(scan, Pipeline.from_xml(CHAIN), check=output.check):
            output.write(image)
            assert wire.read_message(stream).data[0, 0, 0, 0] == 1
            eventually(lambda: LinePictureGadget.computing)
            reader.close()
    assert not LinePictureGadget.computing
