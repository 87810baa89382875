"""`csmri info`: what is installed, and whether it is whole."""

import platform

from gadgets import __version__
from gadgets.cli.text import one_line


def info() -> None:
    """Show versions, devices, configs and plugins, and verify the weights."""
    from importlib.metadata import PackageNotFoundError, version

    import torch

    from gadgets.hosts.connection.machine import memory_limit
    from gadgets.hosts.connection.noise.folder import default_folder
    from gadgets.hosts.server.memory.sizes import default_budget, in_words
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
    show(
        "memory", f"{in_words(memory_limit())}; a server's scans share {in_words(default_budget())}"
    )
    show("noise folder", default_folder() or "none")
    for index in range(torch.cuda.device_count()):
        gpu = torch.cuda.get_device_properties(index)
        show(f"cuda:{index}", f"{gpu.name}, {gpu.total_memory / 2**30:.0f} GiB")
    if not torch.cuda.device_count():
        show("cuda", "no GPU found" if torch.version.cuda else "not in this build of torch")

    show("configs", ", ".join(config_files([CONFIG_FOLDER])))
    show("", f"in {CONFIG_FOLDER}")
    show("plugins", ", ".join(sorted(registry.plugins())) or "none")
    show("weights", f"in {WEIGHTS_FOLDER}")
    for name, checksum in shipped_weights().items():
        show("", f"{name}: sha256 {checksum}, verified")
