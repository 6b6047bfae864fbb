"""Builds the kernels, and maps the top-level folders into the one package `hgafw`."""

from setuptools import find_packages, setup

MAPPED = {"hgafw.drivers": "drivers", "hgafw.configs": "configs"}

setup(
    packages=[
        *find_packages(include=["hgafw", "hgafw.*"]),
        *MAPPED,
        *(f"hgafw.drivers.{name}" for name in find_packages("drivers")),
    ],
    package_dir={"hgafw": "hgafw", **MAPPED},
    package_data={"": ["*.pyi", "py.typed"], "hgafw.configs": ["*/*"]},
)
