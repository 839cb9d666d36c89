import dataclasses
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from numba.core.caching import UserProvidedCacheLocator

import reach_monitor
from reach_monitor.arithmetic import compiled
from reach_monitor.safety.settings import ArbiterSettings, MonitorSettings
from support.command import strict_json
from support.problems import ROOT


def test_every_public_name_exists_and_the_versions_agree():
    assert all(getattr(reach_monitor, name).__name__ == name for name in reach_monitor.__all__)
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == reach_monitor.__version__


def test_parameter_file_shows_the_defaults():
    shown = yaml.safe_load((ROOT / "config" / "robot.yaml").read_text())
    for node, settings in (("monitor", MonitorSettings), ("arbiter", ArbiterSettings)):
        assert shown["/**"]["ros__parameters"] | shown[f"/**/{node}"][
            "ros__parameters"
        ] == dataclasses.asdict(settings())


def test_each_parameter_is_described_as_in_the_parameter_file():
    text = " ".join((ROOT / "config" / "robot.yaml").read_text().replace("#", "").split())
    for field in (*dataclasses.fields(MonitorSettings), *dataclasses.fields(ArbiterSettings)):
        assert f"{field.metadata['description']} {field.name}:" in text


def checkout(tmp_path):
    ignore = shutil.ignore_patterns(".*", "__pycache__", "build", "install", "log", "*.egg-info")
    return shutil.copytree(ROOT, tmp_path / "checkout", ignore=ignore)


def copy_kernels(site, cache):
    """Saves an installed copy the minutes of compiling what the checkout has compiled already.

    Numba files kernels by their source's path. It loads one only if that source is the same.
    """
    subfolder = UserProvidedCacheLocator.get_suitable_cache_subpath
    for package in compiled._KERNEL_PACKAGES:
        folder = Path(compiled._cache_folder(package))
        for module in (ROOT / "reach_monitor" / package).rglob("__init__.py"):
            if (kernels := folder / subfolder(str(module))).is_dir():
                installed = subfolder(str(site / module.relative_to(ROOT)))
                target = cache / "reach_monitor" / folder.name / installed
                shutil.copytree(kernels, target, ignore=shutil.ignore_patterns("*.tmp.*"))


def test_installed_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    source, site = checkout(tmp_path), tmp_path / "site"
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--target", site, source], check=True)
    shutil.rmtree(source)
    copy_kernels(site, tmp_path / "cache")
    command = site / "bin" / "reach-monitor"
    environment = os.environ | {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    output = subprocess.check_output([command, "demo", "--json"], cwd=tmp_path, env=environment)
    assert strict_json(output)["mode"] == "in_process"


def test_run_says_which_build_tools_to_install(tmp_path):
    environment = {"PATH": str(tmp_path), "AMENT_PREFIX_PATH": "/ros", "ROS_DISTRO": "jazzy"}
    command = [sys.executable, checkout(tmp_path) / "tools" / "environment.py", "true"]
    environment["_ROS_WHEELS_BOOTSTRAP_COMPLETE"] = "1"
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 2
    assert "sudo apt install cmake make g++" in done.stderr


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ("network: sac.zip", True),
        ("{network: 'nets/my actor.PT', period: 1}", True),
        ("network: actor.pt.onnx  # network: actor.pt", False),
        ("network: dqn.h5", False),
    ],
)
def test_run_installs_torch_only_for_a_network_that_needs_it(tmp_path, policy, expected):
    needs_torch = runpy.run_path(str(ROOT / "tools" / "environment.py"))["needs_torch"]
    problem, parameters = tmp_path / "robot.yaml", tmp_path / "parameters.yaml"
    problem.write_text(f"policy:\n  {policy}\n")
    parameters.write_text(f"/**:\n  ros__parameters:\n    problem: {problem}\n")
    for word in (str(problem), f"problem:={problem}", f"params_file:={parameters}"):
        assert needs_torch(["launch", "absent.yaml", word]) == expected


def test_run_says_why_it_has_no_ros2_command(tmp_path, capsys):
    main = runpy.run_path(str(ROOT / "tools" / "environment.py"))["main"]
    main.__globals__.update(
        prepare=lambda **_: None, full_environment=lambda: {"PATH": str(tmp_path)}
    )
    with pytest.raises(SystemExit):
        main(["ros2", "run"])
    assert "libraries only: see docs/ros.md" in capsys.readouterr().err


def run_tool(tmp_path, script, **changes):
    """The names of tools/environment.py, with a shell script for the venv's Python."""
    python = tmp_path / "python"
    python.write_text(f"#!/bin/sh\n{script}\n")
    python.chmod(0o755)
    names = runpy.run_path(str(ROOT / "tools" / "environment.py"))["main"].__globals__
    names.update(HOME=tmp_path, PYTHON=python, **changes)
    return names


@pytest.mark.parametrize("failing", ["nothing", "ruff", "mypy", "pytest"])
def test_run_test_runs_every_check_and_fails_if_one_does(tmp_path, capfd, failing):
    tool = run_tool(tmp_path, f'echo "$2 ran"; test "$2" != {failing}')
    assert tool["test"]([], dict(os.environ)) == (failing != "nothing")
    assert capfd.readouterr().out == "ruff ran\nruff ran\npytest ran\nmypy: mypy ran\n"


def test_run_fails_with_the_kernels_though_they_compile_in_the_background(tmp_path, capsys):
    skipped = dict.fromkeys(("make_venv", "install", "prepare_ros"), lambda *_: None)
    tool = run_tool(tmp_path, "echo no compiler; exit 1", **skipped)
    with pytest.raises(SystemExit, match="2"):
        tool["prepare"](for_tests=True)
    assert "no compiler" in capsys.readouterr().err
    assert not (tmp_path / "kernels.stamp").exists()
