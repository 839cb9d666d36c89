"""Imports auto_LiRPA. Release 0.3, the only one on PyPI, needs a few things that NumPy and
torch have since changed; later releases are left alone."""

from __future__ import annotations

import importlib
import importlib.util
import logging
import sys
import types
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch


def _is_old_release() -> bool:
    """Whether release 0.3 is installed. This reads the source, because that release cannot be
    imported until it is patched."""
    spec = importlib.util.find_spec("auto_LiRPA")
    return bool(spec and spec.origin and "__version__ = '0.3'" in Path(spec.origin).read_text())


def _supply_removed_names() -> None:
    if "numpy.lib.arraysetops" not in sys.modules:
        module: Any = types.ModuleType("numpy.lib.arraysetops")
        module.isin = np.isin
        sys.modules[module.__name__] = module
    helper: Any = importlib.import_module("torch.onnx.symbolic_helper")
    if not hasattr(helper, "_set_opset_version"):
        settings = sys.modules[helper.parse_args.__module__].GLOBALS
        helper._set_opset_version = lambda n: setattr(settings, "export_onnx_opset_version", n)
    node: Any = torch._C.Node
    if not hasattr(node, "__getitem__"):
        node.__getitem__ = lambda self, key: getattr(self, self.kindOf(key))(key)


def import_lirpa() -> Any:
    is_old = _is_old_release()
    if is_old:
        _supply_removed_names()
    root = logging.getLogger()
    level = root.level
    handlers = root.handlers[:]
    depth = sys.getrecursionlimit()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        lirpa = importlib.import_module("auto_LiRPA")
    # Importing it configures the root logger, and lifts the recursion limit.
    sys.setrecursionlimit(depth)
    root.setLevel(level)
    root.handlers[:] = handlers
    if is_old:  # Its override lacks an argument that torch now passes.
        lirpa.BoundedModule._named_members = torch.nn.Module._named_members
    return lirpa
