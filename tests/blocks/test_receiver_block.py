import numpy as np
import pmt
import pytest
from gnuradio import blocks, channels, gr, otfsod, pdu

from blocks.harness import (
    Sender,
    Stutter,
    chain,
    messages,
    payloads,
    run,
    source,
    store,
    wait_until,
)
from otfsod import Grid, Impairments, Transmitter
from reference import trials
from reference.work import rounds_in, watch_rungs

GRID = Grid(256, 32, 32)
RATE = 2 * GRID.symbol_rate


def bursts(count):
    modem = Transmitter(GRID)
    return [(modem.send(bytes([n]) * 1000) + modem.flush())[0] for n in range(count)]


def receive(samples, *before, tags=(), **settings):
    receiver = otfsod.receiver(GRID, **settings)
    flowgraph = chain(source(samples, tags), *before, receiver)
    kept = [store(flowgraph, receiver, port) for port in ("packets", "reports", "gaps")]
    run(flowgraph)
    return receiver, *kept


def rx_time(offset, seconds, fraction):
    return offset, "rx_time", pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))


def send_file(data, grid, *link):
    """A file, cut into PDUs by stock blocks, through `link`."""
    cutter = pdu.tagged_stream_to_pdu(gr.types.byte_t, "length")
    transmitter, receiver = otfsod.transmitter(grid), otfsod.receiver(grid)
    flowgraph = chain(transmitter, *link, receiver)
    tagger = blocks.stream_to_tagged_stream(1, 1, 1000, "length")
    flowgraph.connect(source(np.frombuffer(data, np.uint8)), tagger, cutter)
    flowgraph.msg_connect(cutter, "pdus", transmitter, "packets")
    packets = store(flowgraph, receiver, "packets")
    run(flowgraph)
    return b"".join(payloads(packets))


def test_a_file_arrives_whole_through_the_stock_channel_model():
    data = np.random.default_rng(0).bytes(1_000_000)
    channel = channels.channel_model(
        noise_voltage=0.25 * (2 / 10**1.5) ** 0.5,
        frequency_offset=0.02,
        epsilon=1 + 20e-6,
        taps=[0.8, 0, 0, 0.5j, 0, 0, 0, 0, -0.3],
        noise_seed=1,
    )
    assert send_file(data, Grid(), channel) == data


def test_a_file_arrives_whole_through_every_impairment():
    data = np.random.default_rng(1).bytes(100_000)
    settings = {"signal_power": 0.0625, "samples_per_symbol": 2, "impairments": Impairments.harsh()}
    assert send_file(data, Grid(), otfsod.channel_model("drifting", snr_db=12, **settings)) == data


@pytest.mark.parametrize("seed", range(2))
def test_packets_and_reports_do_not_depend_on_how_the_stream_is_cut(seed):
    sent = bursts(3)
    _, packets, reports, gaps = receive(np.concatenate(sent), Stutter(seed, 4000))
    assert payloads(packets) == [bytes([n]) * 1000 for n in range(3)]
    sequences = [pmt.to_python(pmt.car(packets.get_message(n))) for n in range(3)]
    assert sequences == [{"sequence": n} for n in range(3)]
    starts = [report["start_sample"] for report in messages(reports)]
    assert starts == pytest.approx([n * len(sent[0]) for n in range(3)], abs=64)
    assert all(report["packets"] == 1 and report["paths"] for report in messages(reports))
    assert gaps.num_messages() == 0


@pytest.mark.parametrize("length", [0, 1, 20_000, 40_000])
def test_a_truncated_stream_ends_without_packets(length):
    assert receive(bursts(1)[0][:length])[1].num_messages() == 0


def test_an_overflow_costs_only_its_burst_and_is_reported():
    sent = bursts(3)
    length, lost, epoch = len(sent[0]), 9001, 1_800_000_000
    cut = length + length // 2
    stream = np.delete(np.concatenate(sent), slice(cut, cut + lost))
    tags = [
        rx_time(0, epoch, 0.5),
        # As after a retune: a new tag, but no jump.
        rx_time(length // 2, epoch, 0.5 + length // 2 / RATE),
        rx_time(cut, epoch, 0.5 + (cut + lost) / RATE),
    ]
    receiver, packets, reports, gaps = receive(stream, tags=tags)
    assert payloads(packets) == [bytes([0]) * 1000, bytes([2]) * 1000]
    assert messages(gaps) == [{"sample": cut, "jump_s": pytest.approx(lost / RATE)}]
    assert receiver.samples_lost == lost
    first, last = (report["rx_time"] for report in messages(reports) if report["packets"])
    assert first[0] == last[0] == epoch
    assert (last[1] - first[1]) * RATE == pytest.approx(2 * length, abs=2)


@pytest.mark.parametrize("rate", [6e6, 10e6])
def test_any_sample_rate_is_taken_and_places_count_its_samples(rate, caplog):
    sent = np.concatenate([np.zeros(30_000), *bursts(2), np.zeros(30_000)])
    # Resampled by cutting or padding the spectrum.
    sent = sent[: len(sent) // 768 * 768]
    count, spectrum = round(len(sent) * rate / RATE), np.fft.fft(sent)
    kept, changed = min(count, len(sent)) // 2, np.zeros(count, complex)
    changed[:kept], changed[-kept:] = spectrum[:kept], spectrum[-kept:]
    tags = [rx_time(0, 5, 0.0), (0, "rx_rate", pmt.from_double(rate))]
    _, packets, reports, _ = receive(np.fft.ifft(changed), tags=tags, sample_rate=rate)
    assert payloads(packets) == [bytes([n]) * 1000 for n in range(2)]
    report = messages(reports)[0]
    assert report["start_sample"] == pytest.approx(30_000 * rate / RATE, abs=64)
    assert report["rx_time"] == (5, pytest.approx(30_000 / RATE, abs=1e-5))
    assert not caplog.text


@pytest.mark.parametrize("silence", [20_000, 2**18])
def test_with_several_threads_a_lone_packet_needs_no_more_samples(silence):
    class Once(gr.sync_block):
        """Gives its samples in one call, and then stays open."""

        def __init__(self, samples):
            super().__init__("once", None, [np.complex64])
            self.samples = samples
            self.set_output_multiple(len(samples))

        def work(self, _, outputs):
            outputs[0][: len(self.samples)] = self.samples
            count, self.samples = len(self.samples), self.samples[:0]
            return count

    # The second fills a whole call of the receiver.
    samples = np.pad(bursts(1)[0], (silence, 2000))[-(2**18) :]
    receiver = otfsod.receiver(GRID, threads=2)
    flowgraph = chain(Once(samples), receiver)
    packets = store(flowgraph, receiver, "packets")
    flowgraph.start()
    try:
        wait_until(packets.num_messages)
    finally:
        flowgraph.stop()
        flowgraph.wait()
    assert payloads(packets) == [bytes(1000)]


def test_the_front_end_and_the_delay_spread_are_passed_on():
    sent = np.pad(bursts(1)[0], (200_000, 30_000))
    jammed = sent + 2 * np.exp(0.3j * np.arange(len(sent)))
    heard = [receive(jammed, front_end=on)[1].num_messages() for on in (True, False)]
    assert heard == [1, 0]
    with pytest.raises(ValueError, match="max_delay_spread_s is -1"):
        otfsod.receiver(GRID, max_delay_spread_s=-1)


def test_a_radio_at_the_wrong_rate_is_named(caplog):
    receive(np.zeros(10, np.complex64), tags=[(0, "rx_rate", pmt.from_double(8e6))])
    assert "runs at 8000000 S/s, but the receiver was set for 7680000" in caplog.text


def test_a_lone_packet_crosses_a_live_link_and_its_symbols_are_shown():
    sender, symbols = Sender(), blocks.vector_sink_c()
    transmitter = otfsod.transmitter(GRID, continuous=True)
    channel = otfsod.channel_model("awgn", GRID, signal_power=0.0625, samples_per_symbol=2)
    receiver = otfsod.receiver(GRID, symbols=True)
    flowgraph = chain(transmitter, channel, receiver, symbols)
    flowgraph.msg_connect(sender, "pdus", transmitter, "packets")
    packets = store(flowgraph, receiver, "packets")
    flowgraph.start()
    try:
        sender.send(b"alone")
        wait_until(lambda: packets.num_messages() and len(symbols.data()))
    finally:
        flowgraph.stop()
        flowgraph.wait()
    assert payloads(packets) == [b"alone"]
    assert np.median(np.abs(symbols.data())) == pytest.approx(1, abs=0.1)


def test_hopeless_frames_cost_less_only_while_the_source_is_behind(monkeypatch):
    rounds, attempts = [], watch_rungs(monkeypatch)
    _, samples = trials.bursts(GRID, code="ldpc-1/2", data_frames=6)
    echoes = [(0, 9e3, 0.6), (7.3, -21e3, 0.6), (15.6, 30e3, 0.53)]
    heard = trials.through_air(samples, np.random.default_rng(0), echoes, 1.2, GRID)
    for states in ([], [True], [True, False]):
        attempts.clear()
        receive(heard, tags=[(n, "otfsod_behind", pmt.from_bool(s)) for n, s in enumerate(states)])
        rounds.append(rounds_in(attempts))
    assert 0 < rounds[1] < 0.8 * rounds[0]
    assert rounds[2] == rounds[0]
