"""The limit on file sizes that keeps a node off shared memory."""

import os
import subprocess
import sys

SCRIPT = """
import importlib
from reach_monitor.ros.transport import without_shared_memory
with without_shared_memory():
    import large
importlib.reload(large)
"""


def test_large_module_that_is_first_imported_under_the_limit_imports_again(tmp_path):
    """Creating the first node imports empy, whose bytecode is larger than the limit."""
    (tmp_path / "large.py").write_text(f"TEXT = {'x' * 400_000!r}")
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    environment["PYTHONPYCACHEPREFIX"] = str(tmp_path / "bytecode")
    subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, check=True)
    (written,) = (tmp_path / "bytecode").rglob("large.*.pyc")
    assert written.stat().st_size > 400_000
