"""Sionna's OFDM link on TDL-C, to hold `otfsod sweep --waveform ofdm` against.

Usage: sionna_ofdm.py [CHANNELS], with a Python that has Sionna 2. It does not import otfsod.

The link is as near to ours as Sionna's parts allow: QPSK on 256 subcarriers 30 kHz apart, a prefix
of 32 samples, and four interleaved LDPC blocks of rate 1/2 in a frame. One symbol in eight is all
pilots. Its Wiener estimator is told the channel's covariances, and its equaliser has one tap.
"""

import sys

import torch
from sionna.phy import channel, config, mapping, ofdm
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mimo import StreamManagement

SUBCARRIERS, SPACING_HZ, PREFIX, SYMBOLS, BLOCKS = 256, 30e3, 32, 137, 4
DELAY_SPREAD_S, DOPPLER_HZ, CARRIER_HZ = 300e-9, 1200, 4e9
SPEED = DOPPLER_HZ * 299_792_458 / CARRIER_HZ
LAGS = {"l_min": -6, "l_max": 26}
SNRS_DB = (3, 4, 5, 6, 15)


def main(channels: str = "50") -> None:
    config.seed = 0
    grid = ofdm.ResourceGrid(
        SYMBOLS,
        SUBCARRIERS,
        SPACING_HZ,
        cyclic_prefix_length=PREFIX,
        pilot_pattern="kronecker",
        pilot_ofdm_symbol_indices=list(range(4, SYMBOLS, 8)),
    )
    length = 2 * int(grid.num_data_symbols) // BLOCKS
    encoder = LDPC5GEncoder(length // 2, length)
    decoder, order = LDPC5GDecoder(encoder, num_iter=40), torch.randperm(BLOCKS * length)
    mapper, demapper = mapping.Mapper("qam", 2), mapping.Demapper("app", "qam", 2)
    tdl = TDL("C", DELAY_SPREAD_S, CARRIER_HZ, min_speed=SPEED, max_speed=SPEED)
    air = channel.TimeChannel(
        tdl, grid.bandwidth, grid.num_time_samples, **LAGS, return_channel=True
    )
    demodulator = ofdm.OFDMDemodulator(SUBCARRIERS, LAGS["l_min"], PREFIX)
    estimator = ofdm.LMMSEChannelEstimator(
        grid,
        ofdm.tdl_time_cov_mat("C", SPEED, CARRIER_HZ, grid.ofdm_symbol_duration, SYMBOLS),
        ofdm.tdl_freq_cov_mat("C", SPACING_HZ, SUBCARRIERS, DELAY_SPREAD_S),
        order="f-t",
    )
    equaliser = ofdm.LMMSEEqualizer(grid, StreamManagement(torch.ones(1, 1).numpy(), 1))

    totals = torch.zeros(len(SNRS_DB), 2)
    for _ in range(int(channels)):
        bits = mapping.BinarySource()([BLOCKS, length // 2])
        coded = encoder(bits).reshape(-1)[order]
        cells = ofdm.ResourceGridMapper(grid)(mapper(coded).reshape(1, 1, 1, -1))
        clean, _ = air(ofdm.OFDMModulator(PREFIX)(cells))
        for total, snr_db in zip(totals, SNRS_DB, strict=True):
            noise = torch.tensor(10 ** (-snr_db / 10))
            heard = demodulator(channel.AWGN()(clean, noise))
            llrs = demapper(*equaliser(heard, *estimator(heard, noise), noise)).reshape(-1)
            decoded = decoder(llrs[order.argsort()].reshape(BLOCKS, -1))
            total[0] += ((llrs > 0) != coded).float().mean()
            total[1] += (decoded != bits).any(dim=1).float().mean()
    print("| SNR | uncoded bit errors | blocks lost |\n|---|---|---|")
    for snr_db, (errors, lost) in zip(SNRS_DB, totals / int(channels), strict=True):
        print(f"| {snr_db} dB | {errors:.2e} | {lost:.1%} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
