"""Two inputs of one radio: on the real gr-soapy, and on the stand-in for gr-uhd."""

import importlib
import shutil
import sys

import numpy as np
import pytest
from gnuradio import blocks, gr, otfsod

from blocks.harness import messages, payloads, store, wait_until
from otfsod import AntennaArray, Grid, Impairments, Transmitter
from otfsod_cli.commands.companion import installed_data
from radios import usrp
from radios.bench import finish, radio
from reference import antennas

GRID = Grid(128, 64, 16)
PAYLOAD = bytes(range(256)) * 4


def jammed(sent):
    """Neither antenna can decode alone."""
    rng = np.random.default_rng(0)
    heard = antennas.through_array(rng, sent, antennas.broadside(rng, 2, GRID), GRID)
    return antennas.jammer(15, 40)(rng, antennas.with_noise(rng, heard, 8)) / 8


def burst():
    transmitter = Transmitter(GRID, code="ldpc-1/2")
    return np.pad(np.concatenate(transmitter.send(PAYLOAD) + transmitter.flush()), (0, 60_000))


def put_on_air(bench, heard):
    (bench.folder / "antenna1").mkdir()
    for folder, samples in zip((".", "antenna1"), heard, strict=True):
        samples.astype(np.complex64).tofile(bench.folder / folder / "915000000Hz-3840000Sps.cf32")


def run_the_example():
    from PyQt5.QtWidgets import QApplication

    _application = QApplication([])
    sys.path.append(".")
    example = importlib.import_module("usrp_two_antennas").usrp_two_antennas
    flowgraph = example(address=radio("bladerf"), frequency=915e6)
    packets = store(flowgraph, flowgraph.receiver, "packets")
    flowgraph.start()
    wait_until(lambda: payloads(packets))
    flowgraph.stop()
    flowgraph.wait()
    return payloads(packets) == [PAYLOAD]


def test_the_example_nulls_a_jammer_on_the_pretend_radio(bench):
    bench.environment["GRC_BLOCKS_PATH"] = str(installed_data() / "grc" / "blocks")
    example = installed_data() / "examples" / "otfsod" / "usrp_two_antennas.grc"
    assert finish(bench.python(shutil.which("grcc"), "-o", ".", example)).status == 0
    put_on_air(bench, jammed(burst()))
    assert bench.call(run_the_example)


def test_rx_takes_both_inputs_and_refuses_a_radio_with_one(bench):
    (bench.folder / "in").write_bytes(PAYLOAD)
    grid = "--delay-bins 128 --zero-pad 16"
    bench.run(f"tx in sent.cf32 {grid} --code ldpc-1/2")
    put_on_air(bench, jammed(np.fromfile(bench.folder / "sent.cf32", np.complex64)))
    options = f"out {grid} --frequency 915e6 --gain 20 --antennas 2 --timeout 20"
    refused = bench.start(f"rx {radio('hackrf')} {options}")
    assert bench.run(f"rx {radio('lime')} {options}").status == 0
    assert (bench.folder / "out").read_bytes() == PAYLOAD
    assert "it has 1 of the 2 inputs" in finish(refused).err


def test_both_channels_of_a_usrp_are_set_alike(monkeypatch):
    interleaved = jammed(burst()).T.ravel()
    inner = [blocks.vector_source_c(interleaved), blocks.deinterleave(8)]
    driver = usrp.driver(None, lambda: inner)
    monkeypatch.setitem(sys.modules, "gnuradio.uhd", driver)
    source = otfsod.radio_source("uhd:type=b200", 915e6, GRID, gain=30, antenna="RX2", antennas=2)
    assert received_from(source)[0] == [PAYLOAD]
    (opened,) = driver.opened
    assert set(opened.second_settings) == {"center_freq", "gain", "antenna", "bandwidth"}
    assert opened.second_settings.items() <= opened.settings.items()


def received_from(source, before=None):
    flowgraph, receiver = gr.top_block(), otfsod.receiver(GRID, antennas=2)
    if before:
        flowgraph.connect(before, source)
    for port in range(2):
        flowgraph.connect((source, port), (receiver, port))
    packets, reports = (store(flowgraph, receiver, port) for port in ("packets", "reports"))
    otfsod.run(flowgraph)
    return payloads(packets), messages(reports)


def test_the_channel_model_has_an_output_for_each_antenna():
    model = otfsod.channel_model(
        "awgn",
        GRID,
        snr_db=6,
        signal_power=0.0625,
        samples_per_symbol=2,
        impairments=Impairments(interferer_db=10, interferer_bandwidth_hz=GRID.symbol_rate),
        array=AntennaArray(path_deg=0, interferer_deg=40),
    )
    heard, (report,) = received_from(model, blocks.vector_source_c(burst()))
    assert heard == [PAYLOAD]
    assert list(report["antenna_snr_db"]) == pytest.approx([-9.8, -9.8], abs=1)
