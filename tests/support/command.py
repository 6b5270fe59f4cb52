"""The command line, as a user runs it."""

import subprocess
import sys

COMMAND = [sys.executable, "-m", "rainscale_flows"]


def rainscale(*arguments, status=0, **options):
    result = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=400, **options
    )
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    return result
