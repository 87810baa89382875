import pytest
from rich.console import Console

import gadgets
from gadgets.cli.monitor.board import Board

SCAN = {"scan": "ab12", "config": "[bold]mine"}


def shown(board):
    console = Console(width=80, color_system=None)
    with console.capture() as capture:
        console.print(board)
    return " ".join(capture.get().split())


@pytest.mark.parametrize(
    ("config", "acceleration", "words", "column"),
    [
        ("default", 2, "steps accepted", "/"),
        ("wavelet", 2, "iterations with no network", "no network"),
        ("default", 1, "fully sampled, so no network ran", "no network"),
    ],
)
def test_an_image_leads_with_its_estimate_and_says_what_ran(
    small_scan, config, acceleration, words, column
):
    board, lines, scan = Board("5555"), [], small_scan(acceleration=acceleration)
    image, _ = gadgets.Pipeline(config, {"iterations": 2, "zero_filled": True}).run(
        scan.header,
        scan.acquisitions(),
        lambda kind, fields: lines.append((kind, board.update({**fields, **SCAN, "kind": kind}))),
    )
    first, companion = (line for kind, line in lines if kind == "image")
    estimate = f"{100 * float(image.meta['CSMRI_ErrorEstimate'][0]):.1f} %"
    assert f"ab12 estimated error {estimate}, image 1" in first
    assert words in first
    assert companion.endswith("zero_filled")
    assert f"finished {estimate}" in shown(board)
    assert column in shown(board)


def test_the_board_shows_a_scan_joined_late_and_keeps_text_as_text():
    board = Board("tcp://127.0.0.1:5555")
    totals = {"seconds": 1.5, "acquisitions": 1200, "images": 1, "busy": {"Espirit": 0.25}}
    board.update({**SCAN, "kind": "queues", "waiting": {"Espirit": 17}, **totals})
    board.update({**SCAN, "kind": "iteration", "slice": 2, "iteration": 3})
    released = {"index": 2, "series": 1, "iterations": 3, "accepted": 2, "stop_reason": "schedule"}
    board.update({**SCAN, "kind": "image", "latency": None, **released})
    board.update({**SCAN, "kind": "warning", "message": "[/red] \x1b[2J"})
    board.update({**SCAN, "kind": "of a later release"})
    board.idle()
    for words in ("ab12 [bold]mine lost 1.5 s 1,200 2 2/3", "slice 2, step 3", "Espirit 17 0.25 s"):
        assert words in shown(board)
    assert r"[/red] \x1b[2J" in shown(board)
