"""The public surface of the installed otfsod, as facts about names.

At a release, `.venv/bin/python tests/promise/surface.py` stores it in released/VERSION.txt.
"""

import collections
import contextlib
import dataclasses
import importlib.metadata
import inspect
import io
import json
import os
import re
import sys
import tempfile
from pathlib import Path

import click
import yaml
from gnuradio import otfsod as blocks

import otfsod
from otfsod._channels.scenarios import SCENARIOS, option_names
from otfsod_cli.main import cli

RELEASED = Path(__file__).parent / "released"

# A later release may drop a fact that begins so, but not add one. With the rest it is the reverse.
_NEEDS = "needs "
_SEPARATOR = " | "
_SMALL_GRID = "--delay-bins 128 --doppler-bins 16"
_JSON_COMMANDS = [
    f"tx in sent.cf32 {_SMALL_GRID}",
    f"channel sent.cf32 heard.cf32 --scenario awgn {_SMALL_GRID}",
    f"rx heard.cf32 out {_SMALL_GRID}",
    f"inspect heard.cf32 {_SMALL_GRID}",
    f"loopback --bits 1 {_SMALL_GRID}",
    f"sweep per --over snr-db=20,21 --trials 1 --workers 1 {_SMALL_GRID}",
    "bench --quick --only core",
]


def _value(value):
    """The same text for 20 and 20.0, and under every version of NumPy."""
    value = value.item() if hasattr(value, "item") else value
    return repr(int(value) if isinstance(value, float) and value.is_integer() else value)


def _default(subject, value, prefix=""):
    # Field by field, since a default such as Grid() may gain fields.
    if dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            yield from _default(subject, getattr(value, field.name), f"{prefix}{field.name}=")
    else:
        yield subject, f"default {prefix}{_value(value)}"


def signature_facts(name, function, only=None):
    yield name, "callable"
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(parameters):
        if only is not None and parameter.name not in only:
            continue
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield name, parameter.kind.description
            continue
        subject = f"{name}({parameter.name})"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield subject, f"position {position}"
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            yield subject, "keyword"
        if parameter.default is parameter.empty:
            yield name, _NEEDS + parameter.name
        else:
            yield from _default(subject, parameter.default)


def _member_facts(name, kind, instance=None):
    # What GNU Radio's base classes bring is not ours to keep.
    ours = [base for base in kind.__mro__ if "otfsod" in base.__module__]
    members = {key for base in ours for key in vars(base)}
    if dataclasses.is_dataclass(kind):
        members |= {field.name for field in dataclasses.fields(kind)}
    for key in sorted(members | set(vars(instance) if instance else ())):
        if key.startswith("_"):
            continue
        member = getattr(kind, key, None)
        if inspect.isroutine(member) and hasattr(member, "__code__"):
            yield from signature_facts(f"{name}.{key}", member)
        else:
            yield name, f"has {key}"


def python_facts():
    grid = otfsod.Grid()
    instances = {
        "Receiver": otfsod.Receiver(),
        "Transmitter": otfsod.Transmitter(),
        "Channel": otfsod.Channel([], grid),
    }
    for module in (otfsod, blocks):
        for key in module.__all__:
            name, item = f"{module.__name__}.{key}", getattr(module, key)
            yield from signature_facts(name, item.__init__ if inspect.isclass(item) else item)
            if inspect.isclass(item):
                yield from _member_facts(name, item, instances.get(key))
    yield from _member_facts("otfsod.Receiver.counts", type(instances["Receiver"].counts))
    for key, make in SCENARIOS.items():
        yield from signature_facts(f"scenario {key}", make, option_names(key))
    for key in ("a", "pass"):
        model = otfsod.scenario(key, grid)
        yield from _member_facts(f"scenario {key}", type(model), model)


def command_facts(name, command):
    yield name, "command"
    position = 0
    for parameter in command.params:
        if isinstance(parameter, click.Argument):
            labels, position = [f"argument {position}"], position + 1
        else:
            labels = parameter.opts + parameter.secondary_opts
        default = parameter.to_info_dict()["default"]
        # Versions of click differ in what an option that was not given holds.
        if not isinstance(default, str | int | float) or default is False:
            stated = re.search(r"\[default: ([a-z-]+)\]", getattr(parameter, "help", None) or "")
            default = stated[1] if stated else None
        for label in labels:
            subject = f"{name} {label}"
            if parameter.required:
                yield name, _NEEDS + label
            else:
                yield from _default(subject, default)
            yield subject, "flag" if getattr(parameter, "is_flag", False) else "value"
            if parameter.multiple or parameter.nargs < 0:
                yield subject, "repeats"
            for choice in getattr(parameter.type, "choices", ()):
                yield subject, f"choice {choice}"


def option_facts():
    context = click.Context(cli)
    yield from command_facts("otfsod", cli)
    for name in cli.list_commands(context):
        yield from command_facts(f"otfsod {name}", cli.get_command(context, name))


def _key_facts(subject, value):
    if isinstance(value, list):
        for item in value:
            yield from _key_facts(f"{subject}[]", item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield subject, f"key {key}"
            yield from _key_facts(f"{subject}.{key}", item)


def json_facts():
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        stack.callback(os.chdir, os.getcwd())
        os.chdir(folder)
        Path("in").write_bytes(b"hello")
        for line in _JSON_COMMANDS:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                status = cli.main([*line.split(), "--json"], standalone_mode=False)
            assert not status, f"otfsod {line} failed"
            yield from _key_facts(f"json {line.split()[0]}", json.loads(printed.getvalue()))


def block_facts(block):
    name = f"block {block['id']}"
    yield name, "block"
    for parameter in block.get("parameters", []):
        subject = f"{name}({parameter['id']})"
        yield subject, f"default {parameter.get('default', '')}".strip()
        for option in parameter.get("options", []):
            yield subject, f"choice {option}"
    for side in ("input", "output"):
        streams = 0
        for port in block.get(f"{side}s", []):
            if port.get("domain", "stream") == "stream":
                label, streams = f"{side} {streams}", streams + 1
                # A type that follows a parameter is a template, which may be reworded.
                kind = "stream" if "$" in port["dtype"] else port["dtype"]
            else:
                label, kind = f"{side} {port['id']}", "message"
            yield f"{name} {label}", kind
            if not port.get("optional") and not port.get("hide"):
                yield name, _NEEDS + label


def companion_facts():
    shares = (prefix / "share" / "gnuradio" for prefix in Path(otfsod.__file__).parents)
    share = next(share for share in shares if (share / "examples" / "otfsod").is_dir())
    for file in sorted(share.glob("grc/blocks/*otfsod*.block.yml")):
        yield from block_facts(yaml.safe_load(file.read_text()))
    for file in sorted(share.glob("examples/otfsod/*.grc")):
        yield "flowgraphs", f"example {file.stem}"


PARTS = {
    "python": python_facts,
    "options": option_facts,
    "json": json_facts,
    "companion": companion_facts,
}


def by_subject(facts):
    surface = collections.defaultdict(set)
    for subject, fact in facts:
        surface[subject].add(fact)
    return surface


def breaks(released, current):
    """What a program written for `released` could trip over in `current`. Both are facts."""
    now = by_subject(current)
    found = []
    for subject, facts in by_subject(released).items():
        lost = {fact for fact in facts - now[subject] if not fact.startswith(_NEEDS)}
        demanded = {fact for fact in now[subject] - facts if fact.startswith(_NEEDS)}
        found += [f"{subject}: lost {fact}" for fact in sorted(lost)]
        found += [f"{subject}: now {fact}" for fact in sorted(demanded)]
    return found


def stored_facts(file, part):
    section = file.read_text().partition(f"[{part}]\n")[2].partition("\n\n")[0]
    rows = (line.split(_SEPARATOR) for line in section.splitlines())
    return [(subject, fact) for subject, *facts in rows for fact in facts]


def store():
    version = importlib.metadata.version("otfsod")
    file = RELEASED / f"{version}.txt"
    if file.exists():
        sys.exit(f"{file} is there already, and a release's surface does not change")
    lines = [f"# The public surface of otfsod {version}, as surface.py wrote it. Never edit it."]
    for part, facts in PARTS.items():
        lines += ["", f"[{part}]"]
        lines += [_SEPARATOR.join([k, *sorted(v)]) for k, v in by_subject(facts()).items()]
    file.write_text("\n".join(lines) + "\n")
    print(file)


if __name__ == "__main__":
    store()
