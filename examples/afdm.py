"""AFDM (affine frequency division multiplexing) as your own waveform. It writes afdm.png.

Each block's symbols ride on chirps, whose rate spreads every path over its own few symbols. The
detector is linear MMSE, and so is the one that OTFS gets here. Both know the true channel.
"""

import numpy as np

import otfsod


class Afdm:
    """A block has `grid.data_rows` chirps, and then the same zero pad as OTFS's."""

    def __init__(self, max_doppler: int) -> None:
        self.max_doppler = max_doppler  # in subcarrier spacings

    def chirps(self, grid: otfsod.Grid) -> np.ndarray:
        """(samples, symbols): the inverse of the discrete affine Fourier transform."""
        size = grid.data_rows
        time, symbol = np.ogrid[:size, :size]
        c1, c2 = (2 * self.max_doppler + 1) / (2 * size), 1 / (np.pi * size)
        cycles = c1 * time**2 + time * symbol / size + c2 * symbol**2
        return np.exp(2j * np.pi * cycles) / np.sqrt(size)

    def modulate(self, symbols: np.ndarray, grid: otfsod.Grid) -> np.ndarray:
        blocks = symbols.reshape(grid.doppler_bins, -1) @ self.chirps(grid).T
        return np.pad(blocks, ((0, 0), (0, grid.zero_pad))).ravel()

    def equalise(
        self, received: np.ndarray, paths: list[otfsod.Path], grid: otfsod.Grid, noise_var: float
    ) -> tuple[np.ndarray, np.ndarray]:
        matrix, chirps = otfsod.channel_matrix(paths, grid), self.chirps(grid)
        symbols, variances = [], []
        for start in range(0, grid.frame_samples, grid.delay_bins):
            block = slice(start, start + grid.delay_bins)
            channel = matrix[block, start : start + grid.data_rows] @ chirps
            gram = channel.conj().T @ channel
            inverse = np.linalg.inv(gram + noise_var * np.eye(grid.data_rows))
            gains = 1 - noise_var * inverse.diagonal().real
            symbols.append(inverse @ (channel.conj().T @ received[block]) / gains)
            variances.append(1 / gains - 1)
        return np.array(symbols), np.array(variances)


result = otfsod.sweep(
    "ber",
    over={"ebn0_db": range(0, 16, 3)},
    compare={"waveform": ["otfs", Afdm(max_doppler=3)]},
    grid=otfsod.Grid(64, 16, 8),
    estimator="true",
    detector="lmmse",
    trials=50,
)
print(result)
result.plot("afdm.png")
