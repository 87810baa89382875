"""What `csmri recon` does to start and end quickly. Each test needs a process of its own."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest
import torch

from gadgets.cli.launch.lean_torch import TRIED_BUILDS
from gadgets.mrd.hdf5 import read_images, write_scan
from gadgets.stream.registry import plugins
from gadgets.tools.simulate import Settings, simulate

HASTEN = "from gadgets.cli.launch.hook import hasten_torch; hasten_torch()\n"
lean = pytest.mark.skipif(
    torch.__version__ not in TRIED_BUILDS or bool(plugins()), reason="all of torch is imported"
)


def run(program, *words):
    command = [sys.executable, "-c", textwrap.dedent(program), *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@lean
def test_a_scan_needs_none_of_the_postponed_parts_and_gives_the_same_pixels(csmri, tmp_path):
    scan = simulate(settings=Settings(size=(48, 48), coils=20))
    write_scan(tmp_path / "scan.h5", scan.header, scan.acquisitions())
    program = """
        import atexit, sys
        from gadgets.cli.launch.lean_torch import POSTPONED
        from gadgets.cli.main import main
        atexit.register(lambda: print(sorted(POSTPONED.keys() & sys.modules.keys())))
        main()
    """
    words = "recon", tmp_path / "scan.h5", "-q", "--set", "pixel_type=float32", "-o"
    done = run(program, *words, tmp_path / "lean.h5")
    assert (done.returncode, done.stdout, done.stderr) == (0, "[]\n", "")
    assert csmri(*words, tmp_path / "whole.h5")[0] == 0
    one, other = (next(iter(read_images(tmp_path / name))) for name in ("lean.h5", "whole.h5"))
    assert np.array_equal(one.data, other.data)


@lean
@pytest.mark.parametrize(
    "use",
    [
        "torch.optim.SGD([torch.ones(1, requires_grad=True)], 0.1).step()",
        "assert torch.vmap(torch.sum)(torch.ones(2, 3)).tolist() == [3, 3]",
        "from torch.utils.data import DataLoader; assert len(DataLoader([1, 2])) == 2",
        "import torch.export.graph_signature; assert torch.export.ExportedProgram",
        "assert not torch.compiler.is_compiling() and torch.nn.quantized.Linear",
    ],
)
def test_a_postponed_part_comes_when_it_is_used(use):
    done = run(f"{HASTEN}import torch\n{use}\ntorch.Generator()")
    assert done.returncode == 0, done.stderr


def test_with_a_plugin_installed_all_of_torch_is_imported(tmp_path):
    record = tmp_path / "mine-1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[csmri.gadgets]\nMineGadget = mine:MineGadget\n")
    program = f"import sys; sys.path.append(sys.argv[1])\n{HASTEN}import torch\n"
    assert run(program + "print('torch.optim' in sys.modules)", tmp_path).stdout == "True\n"


def test_the_quick_end_keeps_the_status_and_what_was_written(tmp_path):
    program = (
        f"{HASTEN}import atexit, gc, sys, torch\n"
        "sys.stdout = open(sys.argv[1], 'w')\n"
        "atexit.register(print, gc.isenabled()); sys.exit(7)"
    )
    done = run(program, tmp_path / "note")
    assert done.returncode == 7
    assert (tmp_path / "note").read_text() == "True\n"
