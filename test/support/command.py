import contextlib
import io
import json
import subprocess
import sys
from unittest import mock

import pytest

from reach_monitor.cli.main import main
from support.problems import ROOT


def reach_monitor(*arguments, cwd=None):
    """Through the script that users get."""
    command = [sys.executable, ROOT / "scripts" / "bin" / "reach-monitor", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=600)


def strict_json(text):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(text, parse_constant=refuse)


def in_process(*arguments):
    """As `reach_monitor`, without the seconds that a new process takes."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch("sys.argv", ["reach-monitor", *map(str, arguments)]),
        mock.patch("signal.signal"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as end,
    ):
        main()
    return subprocess.CompletedProcess(arguments, end.value.code, out.getvalue(), err.getvalue())
