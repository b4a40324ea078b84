"""The equations of the two-stage estimator's kernels."""

import numpy as np


def spectrum(samples, rows, zeroed_rows):
    kept = ~np.isin(np.arange(len(samples)) % rows, zeroed_rows)
    return np.fft.fft(samples * kept, norm="ortho")


def least_squares_gains(received, sent, cells, frame_samples):
    q = np.arange(len(received))
    columns = [
        np.exp(2j * np.pi * doppler * (q - delay) / frame_samples) * np.pad(sent, (delay, 0))[q]
        for delay, doppler in cells
    ]
    return np.linalg.lstsq(np.transpose(columns), received, rcond=None)[0]
