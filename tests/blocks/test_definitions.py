"""Each block as Companion sees it: listed, valid when dropped, and built by its own template."""

import os
import re

import pytest
import yaml
from gnuradio import gr, otfsod
from gnuradio.grc.core.platform import Platform

from blocks.examples import DEFINITIONS
from otfsod import Grid
from otfsod._channels.scenarios import SCENARIOS
from otfsod._framing.field import CODES

BLOCKS = [f"otfsod_{name}" for name in otfsod.__all__ if name != "run"]
VARIABLES = ["variable_otfsod_grid", "variable_otfsod_training"]


@pytest.fixture(scope="module")
def platform():
    version = (gr.major_version(), gr.api_version(), gr.minor_version())
    made = Platform(version=gr.version(), version_parts=version, prefs=gr.prefs())
    made.build_library([*made.config.block_paths, os.fspath(DEFINITIONS)])
    return made


def dropped(platform, key, **values):
    """The block on an empty canvas, and Companion's complaints other than about its ports."""
    flowgraph = platform.make_flow_graph()
    block = flowgraph.new_block(key)
    for name, value in {"id": "block", **values}.items():
        block.params[name].set_value(value)
    flowgraph.rewrite()
    flowgraph.validate()
    return block, [text for text in block.get_error_messages() if "not connected" not in text]


def build(block, **names):
    exec(block.templates.render("imports"), names)
    built = eval(block.templates.render("make"), names)
    for callback in block.templates.render("callbacks"):
        eval(f"built.{callback.strip()}", names, {"built": built})
    return built


@pytest.mark.parametrize("key", BLOCKS + VARIABLES)
def test_a_block_is_listed_with_documentation_and_valid_defaults(platform, key):
    block, complaints = dropped(platform, key)
    assert block.category == ["OTFS"]
    assert len(block.documentation[""]) > 100
    assert complaints == []


@pytest.mark.parametrize("key", BLOCKS + VARIABLES)
def test_every_parameter_is_explained(platform, key):
    definition = yaml.safe_load((DEFINITIONS / f"{key}.block.yml").read_text())
    labels = [each["label"].partition(" (")[0] for each in definition["parameters"]]
    assert [label for label in labels if label not in definition["documentation"]] == []


@pytest.mark.parametrize("key", ["otfsod_receiver", "otfsod_channel_model", "otfsod_equaliser"])
def test_a_block_warns_if_it_ignores_the_flowgraphs_grid(platform, key, caplog):
    block = dropped(platform, key)[0]
    build(block, grid=Grid())
    assert not caplog.text
    build(block, grid=Grid(128))
    assert "not the flowgraph's variable `grid`" in caplog.text


# The examples' tests build the rest, which need a window or a radio.
@pytest.mark.parametrize("key", [key for key in BLOCKS if not re.search("path_map|radio", key)])
def test_every_choice_builds_a_block_with_the_ports_that_are_drawn(platform, key):
    choices = [{}] + [
        {name: option}
        for name, parameter in dropped(platform, key)[0].params.items()
        for option in parameter.options
        if option != "file"
    ]
    for choice in choices:
        if choice.get("method") in ("two-stage", "embedded"):
            choice["training"] = "CosineTraining.from_snr(Grid())"
        block, complaints = dropped(platform, key, **choice)
        assert complaints == []
        drawn = [port for port in block.active_sources if port.domain == "stream"]
        assert build(block).output_signature().max_streams() == len(drawn)


def test_the_transmitter_offers_every_code_and_its_mode_may_be_a_variable(platform):
    flowgraph = platform.make_flow_graph()
    variable, block = flowgraph.new_block("variable"), flowgraph.new_block("otfsod_transmitter")
    variable.params["id"].set_value("chosen")
    variable.params["value"].set_value("'ldpc-1/5'")
    block.params["code"].set_value("chosen")
    flowgraph.rewrite()
    assert set(block.params["code"].options) == set(CODES)
    assert block.templates.render("callbacks") == ["set_mode('qpsk', chosen)"]


def test_the_channel_offers_every_scenario_and_reads_a_file(platform, tmp_path):
    (tmp_path / "paths.txt").write_text("1e-6 30e3 -3\n")
    values = {"model": "file", "file": str(tmp_path / "paths.txt")}
    block, complaints = dropped(platform, "otfsod_channel_model", **values)
    assert set(block.params["model"].options) == {*SCENARIOS, "list"}
    assert complaints == []
    assert build(block)._stage.channel.paths[0].doppler == pytest.approx(128)


@pytest.mark.parametrize(
    ("key", "name", "value"),
    [
        ("variable_otfsod_grid", "zero_pad", "512"),
        ("otfsod_frame_transmitter", "training", "Grid()"),
        ("otfsod_channel_estimator", "method", "two-stage"),
        ("otfsod_channel_model", "signal_power", "0"),
        ("otfsod_transmitter", "samples_per_symbol", "1"),
        ("otfsod_receiver", "grid", "512"),
    ],
)
def test_a_bad_value_is_flagged(platform, key, name, value):
    assert any("Assertion" in text for text in dropped(platform, key, **{name: value})[1])
