"""`csmri info`: what is installed, and whether it is whole."""

import math
import platform
from typing import Annotated

import typer

from gadgets import __version__
from gadgets.cli.text import one_line
from gadgets.errors import CsmriError


def info(
    benchmark: Annotated[
        bool,
        typer.Option(
            "--benchmark",
            help="Also reconstruct simulated scans on the CPU and on each GPU, and compare their "
            "pixels and speed. It takes under a minute.",
        ),
    ] = False,
) -> None:
    """Show versions, devices, configs and plugins, and verify the weights."""
    from importlib.metadata import PackageNotFoundError, version

    import torch

    from gadgets.compute.devices import fault, listed_gpus
    from gadgets.hosts.connection.machine import memory_limit
    from gadgets.hosts.connection.noise.folder import default_folder
    from gadgets.hosts.server.memory.sizes import default_budget, in_words
    from gadgets.kernels.library import library
    from gadgets.resources import CONFIG_FOLDER, WEIGHTS_FOLDER
    from gadgets.solver.weights import shipped_weights
    from gadgets.stream import registry
    from gadgets.stream.chain import config_files

    def show(label: str, value: object) -> None:
        print(f"{label:<14}{one_line(value)}")

    show("csmri-gadgets", f"{__version__} (for research use only)")
    show("python", f"{platform.python_version()} on {platform.system()} {platform.machine()}")
    for package in ("torch", "numpy", "finufft", "ismrmrd", "gadgetron", "pyzmq", "distributed"):
        try:
            show(package, version(package))
        except PackageNotFoundError:
            show(package, "not installed")

    show("cpu threads", torch.get_num_threads())
    show("kernels", library().state)
    show(
        "memory", f"{in_words(memory_limit())}; a server's scans share {in_words(default_budget())}"
    )
    show("noise folder", default_folder() or "none")
    faults = {str(gpu): fault(gpu) for gpu in listed_gpus()}
    for name, reason in faults.items():
        if reason:
            show(name, f"does not work: {reason}")
        else:
            gpu = torch.cuda.get_device_properties(name)
            show(name, f"{gpu.name}, {gpu.total_memory / 2**30:.0f} GiB; works")
    if not faults:
        show("cuda", "no GPU found" if torch.version.cuda else "not in this build of torch")

    show("configs", ", ".join(config_files([CONFIG_FOLDER])))
    show("", f"in {CONFIG_FOLDER}")
    show("plugins", ", ".join(sorted(registry.plugins())) or "none")
    show("weights", f"in {WEIGHTS_FOLDER}")
    for name, checksum in shipped_weights().items():
        show("", f"{name}: sha256 {checksum}, verified")
    if benchmark:
        _benchmark([name for name, reason in faults.items() if not reason])


def _benchmark(gpus: list[str]) -> None:
    from gadgets.tools.benchmark import CASES, TOLERANCE, WORST_ERROR, compare

    row = "{:<26}{:<8}{:>8}{:>10}{:>12}{:>10}".format
    print("\n" + row("scan", "device", "seconds", "speed-up", "from truth", "from cpu"))
    unsound = []
    for each in compare(gpus, CASES):
        difference = "-" if each.difference is None else f"{each.difference:.3%}"
        numbers = f"{each.seconds:.2f}", f"{each.speed_up:.1f}", f"{each.error:.2%}", difference
        cells = ("failed", "", "", "") if math.isnan(each.seconds) else numbers
        print(row(each.case, each.device, *cells), flush=True)
        for remark in each.remarks:
            print(f"  {one_line(remark)}")
        if not each.sound:
            unsound.append(f"{each.case} on {each.device}")
    if unsound:
        raise CsmriError(
            f"no image within {TOLERANCE:.0%} of the CPU's and {WORST_ERROR:.0%} of the truth for "
            f"{'; '.join(unsound)}. Use another device, and report this output"
        )
    if gpus:
        print(f"\nThe images of {', '.join(gpus)} are within {TOLERANCE:.0%} of the CPU's.")
    else:
        print("\nThe CPU's images are right. There is no working GPU to compare them with.")
