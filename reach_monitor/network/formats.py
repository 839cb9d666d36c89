"""Tells which format a network file has, and says how to convert those that are not read."""

from __future__ import annotations

import zipfile
from pathlib import Path
from typing import Literal

from reach_monitor.network.builder import WITHOUT_NETWORK
from reach_monitor.problem.errors import Mistake

_TORCH_SUFFIXES = (".pt", ".pth", ".pt2", ".ts", ".jit")
_EXPORT = f"Export the policy to ONNX. {WITHOUT_NETWORK}"
_BY_SUFFIX = {
    ".engine": "a TensorRT engine",
    ".npz": "a NumPy archive",
    ".pickle": "a pickle",
    ".pkl": "a pickle",
    ".safetensors": "a safetensors file",
}


def format_of(path: Path) -> Literal["keras", "onnx", "stable_baselines", "torch"]:
    """Returns the format in which to read a file. Some of torch's formats can run code, so only
    the file's name, and never its content, selects torch."""
    try:
        with path.open("rb") as file:
            start = file.read(32)
    except OSError:
        raise Mistake(
            "cannot read the file", "Give its path relative to the problem file."
        ) from None
    if start.startswith(b"version https://git-lfs"):
        raise Mistake("it is a Git LFS pointer, not the network", "Run 'git lfs pull'.")
    if path.suffix.lower() in _TORCH_SUFFIXES:
        return "torch"
    if start.startswith(b"\x89HDF"):
        return "keras"
    if start[4:8] == b"TFL3":
        raise Mistake(
            "it is a TensorFlow Lite model",
            "Convert it: python -m tf2onnx.convert --tflite model.tflite --output policy.onnx",
        )
    if path.name == "saved_model.pb":
        raise Mistake(
            "it is a TensorFlow SavedModel",
            "Convert it: python -m tf2onnx.convert --saved-model FOLDER --output policy.onnx",
        )
    if path.suffix.lower() in _BY_SUFFIX:
        raise Mistake(f"it is {_BY_SUFFIX[path.suffix.lower()]}, which is not opened", _EXPORT)
    if start.startswith(b"PK\x03\x04"):
        _check_is_stable_baselines(path)
        return "stable_baselines"
    return "onnx"


def _check_is_stable_baselines(path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            members = set(archive.namelist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise Mistake("not a whole zip archive", "Save or copy the network again.") from None
    if {"data", "policy.pth"} <= members:
        return
    if "model.weights.h5" in members:
        raise Mistake(
            "it is a Keras 3 archive",
            "Convert it: keras.saving.load_model('policy.keras').save('policy.h5')",
        )
    if "parameters" in members:
        raise Mistake("it is from Stable Baselines 2, which used TensorFlow", _EXPORT)
    if any(name.endswith("/data.pkl") for name in members):
        raise Mistake("it is a torch file", "If you trust it, give it a name that ends in .pt.")
    raise Mistake(
        "this zip archive is not a Stable-Baselines3 model",
        "Name the file that model.save() wrote, or unpack the archive and name the network in it.",
    )
