"""Runs the manual's `python` and `sh` blocks, page by page. `console` and `text` are only shown."""

import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import click
import pytest

from otfsod_cli.main import cli

ROOT = Path(__file__).parents[2]
PAGES = {
    str(page.relative_to(ROOT)): page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
BLOCK = re.compile(r"^( *)```(python|sh)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


def program(page):
    """One Python program for the page, in which each line has the number that it has there."""
    text, lines = page.read_text(), []
    for block in BLOCK.finditer(text):
        lines += [""] * (text.count("\n", 0, block.start(3)) - len(lines))
        code = textwrap.dedent(block[3])
        if block[2] == "sh":
            command = ["bash", "-e", "-o", "pipefail", "-c", code]
            code = f"__import__('subprocess').run({command!r}, check=True)"
        lines += code.splitlines()
    return "\n".join(lines)


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if program(page)])
def test_the_examples_run(name, tmp_path, tmp_path_factory):
    script = tmp_path_factory.mktemp("page") / "example.py"
    script.write_text(program(PAGES[name]))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "MPLBACKEND": "Agg"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_files(name):
    page = PAGES[name]
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.DOTALL)
    targets = re.findall(r"\]\(([^):#]+)(?:#[^)]*)?\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", ["tx", "rx", "inspect"])
def test_every_option_is_in_the_manual(name):
    manual = set(re.findall(r"--[a-z-]+", PAGES["docs/command-line.md"].read_text()))
    options = cli.get_command(None, name).params
    assert {option.opts[0] for option in options if isinstance(option, click.Option)} <= manual
