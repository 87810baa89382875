"""Puts the top-level configs and weights inside the package; the rest is in pyproject.toml."""

from setuptools import find_packages, setup

SHIPPED = {"gadgets.pipeline_configs": "pipeline_configs", "gadgets.weights": "weights"}

setup(
    packages=[*find_packages(include=["gadgets", "gadgets.*"]), *SHIPPED],
    package_dir=SHIPPED,
    include_package_data=False,
    package_data={
        "": ["py.typed", "*.toml"],
        "gadgets.tools.viewer": ["assets/*"],
        "gadgets.pipeline_configs": ["*.xml", "gadgetron/*.xml"],
        "gadgets.weights": ["*.safetensors", "SHA256SUMS", "README.md"],
    },
)
