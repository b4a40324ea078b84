"""The Zak transform as a matrix product."""

import numpy as np


def _dft(size):
    return np.exp(-2j * np.pi * np.outer(range(size), range(size)) / size) / np.sqrt(size)


def dzt(samples, rows):
    blocks = np.reshape(samples, (rows, -1), order="F")
    return blocks @ _dft(blocks.shape[1])


def idzt(symbols):
    return (symbols @ _dft(symbols.shape[1]).conj().T).ravel(order="F")
