"""Processes in an empty network namespace, where the pretend radio is the only Soapy driver."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from outcome import Outcome

ISOLATED = ["unshare", "--map-root-user", "--net"]
DEADLINE_S = 120


def radio(model, *habits):
    return ",".join([f"soapy:driver=pretend,model={model},air=.", *habits])


def finish(process):
    out, err = process.communicate(timeout=DEADLINE_S)
    return Outcome(process.returncode, out, err)


class Bench(ExitStack):
    """Runs them in `folder`, which is also the air."""

    def __init__(self, modules, folder):
        super().__init__()
        self.modules, self.folder = modules, folder
        self.environment = os.environ | {
            "SOAPY_SDR_ROOT": str(modules / "none"),
            "SOAPY_SDR_PLUGIN_PATH": str(modules),
            "PYTHONPATH": str(Path(__file__).parents[1]),
            "GR_CONF_LOG_LOG_FILE": "stderr",
            "QT_QPA_PLATFORM": "offscreen",
        }

    def apart(self, name):
        """Another bench, with an air of its own in a subfolder."""
        (self.folder / name).mkdir()
        return Bench(self.modules, self.folder / name)

    def python(self, *arguments):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        words = [*ISOLATED, sys.executable, *map(str, arguments)]
        process = subprocess.Popen(words, cwd=self.folder, env=self.environment, text=True, **pipes)
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def start(self, line):
        return self.python("-m", "otfsod_cli", *line.split())

    def run(self, line):
        return finish(self.start(line))

    def call(self, function, *arguments):
        """What a function of a test module returns when it is run there, through JSON."""
        module = Path(function.__code__.co_filename).stem
        code = f"import json, radios.{module} as m\n"
        code += f"print(json.dumps(m.{function.__name__}(*{arguments!r})))"
        outcome = finish(self.python("-c", code))
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out.splitlines()[-1])

    def settings(self, direction):
        return json.loads((self.folder / f"{direction}.json").read_text())

    def radiated(self):
        files = sorted(self.folder.glob("*Sps.cf32"))
        return np.concatenate([[], *(np.fromfile(file, np.complex64) for file in files)])
