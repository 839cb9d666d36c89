"""Serves pip. colcon builds from CMakeLists.txt, which also generates the messages."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

HERE = Path(__file__).parent
MANIFEST = ElementTree.parse(HERE / "package.xml")


def requirements(name: str) -> list[str]:
    lines = (HERE / "requirements" / f"{name}.txt").read_text().splitlines()
    return [line for line in lines if not line.startswith("#")]


setup(
    name="reach_monitor",
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    long_description=(HERE / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=[*find_packages(include=["reach_monitor*"]), "reach_monitor.definitions"],
    package_dir={"reach_monitor.definitions": "msg"},
    package_data={"reach_monitor": ["data/*", "py.typed"], "reach_monitor.definitions": ["*.msg"]},
    install_requires=requirements("base"),
    extras_require={
        name: requirements(name) for name in ("dask", "gym", "lirpa", "mujoco", "sympy")
    },
    entry_points={"console_scripts": ["reach-monitor = reach_monitor.cli.main:main"]},
)
