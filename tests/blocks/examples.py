"""The installed example flowgraphs, compiled and run without a screen."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from otfsod_cli.commands.companion import installed_data

DEFINITIONS = installed_data() / "grc" / "blocks"
EXAMPLES = {path.stem: path for path in sorted(installed_data().glob("examples/otfsod/*.grc"))}
_TESTS = Path(__file__).parents[1]


class Compiled:
    """The examples of these names, as Python in `folder`."""

    def __init__(self, folder, names):
        self.folder = folder
        self._environment = os.environ | {
            "GRC_BLOCKS_PATH": str(DEFINITIONS),
            "PYTHONPATH": os.pathsep.join([str(folder), str(_TESTS), *sys.path]),
            "QT_QPA_PLATFORM": "offscreen",
            # So that no window has a stored size.
            "XDG_CONFIG_HOME": str(folder),
        }
        self.python(shutil.which("grcc"), "-o", folder, *(EXAMPLES[name] for name in names))
        assert {path.stem for path in folder.glob("*.py")} == set(names)

    def python(self, *arguments, status=0):
        """What this interpreter prints there: its errors, if it is expected to fail."""
        words = [sys.executable, *map(str, arguments)]
        options = {"capture_output": True, "text": True, "timeout": 240}
        done = subprocess.run(words, cwd=self.folder, env=self._environment, **options)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stderr if status else done.stdout

    def drive(self, driver, *arguments):
        """The JSON that the script `driver` prints, amid GNU Radio's own printing."""
        return json.loads(re.search(r'{".*}', self.python(driver, *arguments))[0])
