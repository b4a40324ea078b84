"""The modem's blocks through GNU Radio's own channel models, which share no code with ours.

Packets cross three fading taps, and then a radio with noise and errors in its carrier and clock.
"""

import numpy as np
import pmt
from gnuradio import blocks, channels, gr, otfsod, pdu

from otfsod import Grid

PACKETS, PACKET_BYTES = 40, 200
SNR_DB, DOPPLER_HZ, OFFSET_HZ, CLOCK_PPM = 18, 300, 20e3, 20

grid = Grid(128, 64, 16)
transmitter = otfsod.transmitter(grid, code="ldpc-1/2")
rate = transmitter.sample_rate
fading = channels.selective_fading_model(
    N=16,
    fDTs=DOPPLER_HZ / rate,
    LOS=False,
    K=0,
    seed=1,
    delays=[4, 7.5, 13],  # in samples
    mags=[0.75, 0.55, 0.37],
    ntaps=20,
)
radio = channels.channel_model(
    # There are two samples a symbol, so half of the noise is in the signal's band.
    noise_voltage=np.sqrt(2 * transmitter.signal_power / 10 ** (SNR_DB / 10)),
    frequency_offset=OFFSET_HZ / rate,
    epsilon=1 + CLOCK_PPM * 1e-6,
    noise_seed=1,
)
receiver, packets, reports = otfsod.receiver(grid), blocks.message_debug(), blocks.message_debug()

data = np.random.default_rng(0).bytes(PACKETS * PACKET_BYTES)
to_packets = pdu.tagged_stream_to_pdu(gr.types.byte_t, "length")
flowgraph = gr.top_block()
flowgraph.connect(
    blocks.vector_source_b(list(data)),
    blocks.stream_to_tagged_stream(1, 1, PACKET_BYTES, "length"),
    to_packets,
)
flowgraph.msg_connect(to_packets, "pdus", transmitter, "packets")
flowgraph.connect(transmitter, fading, radio, receiver)
flowgraph.msg_connect(receiver, "packets", packets, "store")
flowgraph.msg_connect(receiver, "reports", reports, "store")
otfsod.run(flowgraph)

for index in range(reports.num_messages()):
    report = pmt.to_python(reports.get_message(index))
    print(f"SNR {report['snr_db']:.1f} dB, Doppler spread {report['doppler_spread_hz']:.0f} Hz")
pdus = [packets.get_message(index) for index in range(packets.num_messages())]
whole = b"".join(bytes(pmt.u8vector_elements(pmt.cdr(each))) for each in pdus) == data
print(f"{len(pdus)} of {PACKETS} packets arrived")
raise SystemExit(not whole)
