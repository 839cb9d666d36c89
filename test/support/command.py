import json
import subprocess
import sys

from support.problems import ROOT


def reach_monitor(*arguments, cwd=None):
    """Through the script that users get."""
    command = [sys.executable, ROOT / "scripts" / "bin" / "reach-monitor", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=600)


def strict_json(text):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(text, parse_constant=refuse)
