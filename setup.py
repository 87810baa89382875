"""Puts the configs and weights inside the package, and builds its kernels; see pyproject.toml."""

import platform
import runpy
from pathlib import Path

from setuptools import Extension, find_packages, setup

SHIPPED = {"gadgets.pipeline_configs": "pipeline_configs", "gadgets.weights": "weights"}


def kernels() -> list[Extension]:
    """A library for each instruction set. Without a compiler, torch does their work."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return []
    folder = Path("gadgets/kernels")
    names = runpy.run_path(str(folder / "digest.py"))
    common = ["-std=c++17", "-O3", "-g0", "-fopenmp", "-ffp-contract=fast", "-fno-exceptions"]
    return [
        Extension(
            f"gadgets.kernels.{names['library_name'](instructions)}",
            sorted(map(str, folder.glob("source/*.cpp"))),
            extra_compile_args=[*common, "-fvisibility=hidden", *flags],
            extra_link_args=["-fopenmp"],
            optional=True,
        )
        for instructions, flags in names["INSTRUCTIONS"].items()
    ]


setup(
    packages=[*find_packages(include=["gadgets", "gadgets.*"]), *SHIPPED],
    package_dir=SHIPPED,
    ext_modules=kernels(),
    include_package_data=False,
    package_data={
        "": ["py.typed", "*.toml"],
        "gadgets.kernels": ["source/*"],
        "gadgets.tools.viewer": ["assets/*"],
        "gadgets.pipeline_configs": ["*.xml", "gadgetron/*.xml"],
        "gadgets.weights": ["*.safetensors", "SHA256SUMS", "README.md"],
    },
)
