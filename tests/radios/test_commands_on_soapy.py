"""`tx` and `rx` through the real gr-soapy."""

import random
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from otfsod import Grid, Packet, Receiver, Transmitter
from otfsod_cli.support.endpoint import Endpoint
from otfsod_cli.support.grid_options import GridChoice
from radios.bench import DEADLINE_S, finish, radio

GRID = Grid(64, 64, 16)
RATE = 2 * GRID.symbol_rate
CHOICE = GridChoice(None, vars(GRID), None)
OPTIONS = "--frequency 915e6 --delay-bins 64 --zero-pad 16"


@pytest.fixture
def message(tmp_path):
    data = random.Random(0).randbytes(12000)
    (tmp_path / "in").write_bytes(data)
    return data


def test_a_file_crosses_each_radio_with_only_the_frequency_and_the_grid(bench, message):
    def cross(model):
        sender = radio({"rtlsdr": "pluto", "sdrplay": "hackrf"}.get(model, model))
        with bench.apart(model) as own:
            sent = own.run(f"tx ../in {sender} {OPTIONS} --json")
            assert (sent.status, sent.err.count("\n")) == (0, 3), (model, sent.err)
            assert sent.json["sample_rate"] == (2e6 if "hackrf" in sender else RATE)
            heard = own.run(f"rx {radio(model)} out {OPTIONS} --json")
            assert heard.status == 0, (model, heard.err)
            counts = None if model in ("pluto", "lime") else 0
            assert (heard.json["gaps"], heard.json["samples_dropped"]) == (counts, counts), model
            assert (own.folder / "out").read_bytes() == message
            assert not own.settings("rx")["agc"], model
            assert 1.25 * GRID.symbol_rate < own.settings("rx")["bandwidth"] <= 5e6, model

    # Side by side, since each mostly waits.
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(cross, ["hackrf", "rtlsdr", "pluto", "lime", "bladerf", "sdrplay"]))


@pytest.mark.parametrize("model", ["bladerf", "sdrplay"])
def test_the_gain_is_obeyed_by_a_radio_that_starts_in_agc_or_takes_reductions(bench, model):
    bench.run(f"rx {radio(model)} out {OPTIONS} --gain 17 --timeout 0")
    assert bench.settings("rx")["gain"] == 17


def test_at_a_low_rate_the_signal_leaves_without_waiting_for_the_deepest_queue(bench):
    (bench.folder / "in").write_text("slow")
    grid = "--delay-bins 64 --zero-pad 16 --doppler-bins 32 --subcarrier-spacing 1000"
    assert bench.run(f"tx in {radio('pluto', 'paced=1')} --frequency 915e6 {grid}").status == 0
    assert bench.settings("tx")["samples"] < 2**21
    receiver = Receiver(Grid(64, 32, 16, 1000), max_offset_hz=0)
    assert receiver.process(bench.radiated()) + receiver.flush()
    assert receiver.counts.packets


def test_a_line_from_a_pipe_is_not_held_back_by_a_hackrf(bench):
    def lines_on_air():
        receiver = Receiver(Grid(64, 64, 16, 15625))
        events = receiver.process(bench.radiated()) + receiver.flush()
        return b"".join(event.payload for event in events if isinstance(event, Packet))

    sender = bench.start(f"tx - {radio('hackrf')} {OPTIONS} --subcarrier-spacing 15625")
    for line in ("first\n", "second\n"):
        print(line, end="", file=sender.stdin, flush=True)
        deadline = time.monotonic() + DEADLINE_S
        while line.encode() not in lines_on_air():
            assert time.monotonic() < deadline
            time.sleep(0.05)
    assert finish(sender).status == 0


REFUSALS = {
    f"tx in {radio('hackrf')} --frequency 24.5e9": "is 24500 MHz, but it covers 0 to 7250 MHz",
    f"tx in {radio('hackrf')} --frequency 1e9 --gain 62": "must be at most 61",
    f"tx in {radio('hackrf', 'busy=1')} --frequency 1e9": "the device is busy",
    f"rx {radio('hackrf', 'busy=1')} out --frequency 1e9": "the device is busy",
    f"tx in {radio('lime')} --frequency 1e9 --antenna TX/RX": "no antenna TX/RX, only BAND1",
    f"tx in {radio('rtlsdr')} --frequency 1e9": "it has no transmitter",
    f"rx {radio('rtlsdr')} out --frequency 1e9": "runs at 3.2 MS/s, but this grid needs 10.44",
    "tx in soapy:driver=absent --frequency 1e9": "no such device was found",
}


def refuse_all():
    from click.testing import CliRunner

    from otfsod_cli.main import cli

    results = [CliRunner().invoke(cli, line.split()) for line in REFUSALS]
    return [(result.exit_code, result.output) for result in results]


def test_what_a_radio_cannot_do_is_refused_in_one_line_and_nothing_is_radiated(bench, message):
    for words, (status, text) in zip(REFUSALS.values(), bench.call(refuse_all), strict=True):
        assert (status, text.count("\n")) == (2, 1), text
        assert words in text
    assert not len(bench.radiated())


def test_an_unplugged_radio_ends_the_command_with_an_error(bench, message):
    lines = [
        # All of the signal fits in the queue, so every write of it succeeds.
        f"tx in {radio('hackrf', 'unplug=131072')} {OPTIONS}",
        f"tx /dev/zero {radio('pluto', 'unplug=50000')} {OPTIONS}",
        f"rx {radio('rtlsdr', 'unplug=1')} out {OPTIONS}",
        f"rx {radio('bladerf', 'unplug=1')} out {OPTIONS}",
    ]
    for outcome in map(finish, [bench.start(line) for line in lines]):
        assert (outcome.status, outcome.err.count("\n")) == (2, 1), outcome.err[:1000]
        assert "was it unplugged?" in outcome.err


def listen_through_overflows():
    """For each radio: the samples before the first gap, and those lost in it if they are known."""
    seen = {}
    for model in "bladerf", "rtlsdr", "hackrf":
        count, endpoint = 0, Endpoint(radio(model, "overflow=8192"), frequency=915e6)
        with endpoint.open_source(CHOICE)[0] as source:
            for chunk in source:
                if source.gaps:
                    seen[model] = count, source.dropped if source.counts_dropped else None
                    break
                count += len(chunk)
    return seen


def test_an_overflow_is_placed_and_is_sized_only_by_a_true_clock(bench):
    assert bench.call(listen_through_overflows) == {
        "bladerf": [8192, 2 * 4096],
        "rtlsdr": [131072, None],
        "hackrf": [131072, None],
    }


def talk_both_ways(model):
    modem, receiver = Transmitter(GRID), Receiver(GRID)
    up, down = (Endpoint(radio(model), frequency=frequency) for frequency in (433e6, 915e6))
    with down.open_sink(CHOICE, []) as sink:
        sink.write((modem.send(b"down") + modem.flush())[0])
    with down.open_source(CHOICE)[0] as source:
        try:
            sink = up.open_sink(CHOICE, [])
        except ValueError as error:
            return str(error)
        with sink:
            for chunk in source:
                for event in receiver.process(chunk):
                    sink.write((modem.send(event.payload + b", up") + modem.flush())[0])
                    return None


def test_one_device_sends_and_receives_at_once(bench):
    assert bench.call(talk_both_ways, "pluto") is None
    receiver = Receiver(GRID)
    up = np.fromfile(next(bench.folder.glob("433*")), np.complex64)
    assert (receiver.process(up) + receiver.flush())[0].payload == b"down, up"


def test_a_half_duplex_device_says_that_it_cannot(bench):
    assert "cannot send and receive at once" in bench.call(talk_both_ways, "hackrf")
