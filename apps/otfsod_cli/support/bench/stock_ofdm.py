"""GNU Radio's stock OFDM transceiver on arrays: the baseline for speed and for packet loss.

It keeps its defaults (64 carriers, 48 of them data, a BPSK header, CRC-32, no code), with a
scrambled QPSK payload. Its receiver takes packets of 500 bytes, but none of 1,500.
"""

import tempfile
from collections.abc import Sequence

import numpy as np
from gnuradio import blocks, digital, gr

from otfsod._checks import Samples

_CARRIERS = 64
_LENGTH_TAG = "packet_length"
_SETTINGS = {"bps_payload": 2, "scramble_bits": True, "packet_length_tag_key": _LENGTH_TAG}
# With no gap, the receiver misses a few packets in a hundred however strong the signal.
_GAP_SAMPLES = 32
# When its input ends the receiver drops what its buffers hold, so silence must push that through.
_TAIL_SAMPLES = 1 << 16
# The transmitter stalls unless a whole packet fits half of each buffer.
_BUFFER_ITEMS = 1 << 16


def transmit(payloads: Sequence[bytes], prefix: int = 16) -> Samples:
    """Packets of one length at unit power, each followed by a short gap."""
    _quieten()
    graph = gr.top_block()
    source = blocks.vector_source_b(list(b"".join(payloads)))
    tagger = blocks.stream_to_tagged_stream(gr.sizeof_char, 1, len(payloads[0]), _LENGTH_TAG)
    modulator = digital.ofdm_tx(_CARRIERS, prefix, **_SETTINGS)
    modulator.set_min_output_buffer(_BUFFER_ITEMS)
    with tempfile.NamedTemporaryFile() as file:
        sink = blocks.file_sink(gr.sizeof_gr_complex, file.name)
        graph.connect(source, tagger, modulator, sink)
        graph.run()
        sink.close()
        samples = np.fromfile(file.name, np.complex64)
    samples /= np.sqrt(np.mean(np.abs(samples) ** 2))
    return np.pad(samples.reshape(len(payloads), -1), ((0, 0), (0, _GAP_SAMPLES))).ravel()


def receive(samples: Samples, prefix: int = 16) -> bytes:
    """The payloads whose CRC holds, joined."""
    _quieten()
    graph = gr.top_block()
    demodulator = digital.ofdm_rx(_CARRIERS, prefix, **_SETTINGS)
    sink = blocks.vector_sink_b()
    # A vector source would spend longer on converting the array than the receiver on decoding it.
    with tempfile.NamedTemporaryFile() as file:
        samples.astype(np.complex64, copy=False).tofile(file.name)
        file.truncate((len(samples) + _TAIL_SAMPLES) * gr.sizeof_gr_complex)
        source = blocks.file_source(gr.sizeof_gr_complex, file.name)
        graph.connect(source, demodulator, sink)
        graph.run()
    return bytes(sink.data())


def _quieten() -> None:
    """Its blocks would log each bad header to standard output."""
    gr.logging().set_default_level(gr.log_levels.critical)
