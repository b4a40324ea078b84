"""The size of a frame, and what its bins are in seconds and hertz."""

from dataclasses import dataclass

from otfsod._checks import real_number, whole_number

_MAX_FRAME_SAMPLES = 1 << 22


@dataclass(frozen=True)
class Grid:
    """A frame of N = `doppler_bins` blocks of M = `delay_bins` samples.

    The last `zero_pad` delay rows carry no data, so that echoes end within their own block.
    """

    delay_bins: int = 512
    doppler_bins: int = 64
    zero_pad: int = 32
    subcarrier_spacing: float = 15e3

    def __post_init__(self) -> None:
        rows = whole_number("delay_bins", self.delay_bins, 2, _MAX_FRAME_SAMPLES)
        blocks = whole_number("doppler_bins", self.doppler_bins, 1, _MAX_FRAME_SAMPLES)
        if rows * blocks > _MAX_FRAME_SAMPLES:
            raise ValueError(
                f"a grid of {rows} by {blocks} has {rows * blocks} samples, "
                f"but the limit is {_MAX_FRAME_SAMPLES}"
            )
        checked = {
            "delay_bins": rows,
            "doppler_bins": blocks,
            "zero_pad": whole_number("zero_pad", self.zero_pad, 0, rows - 1),
            "subcarrier_spacing": real_number("subcarrier_spacing", self.subcarrier_spacing, 1e-3),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def frame_samples(self) -> int:
        """M * N."""
        return self.delay_bins * self.doppler_bins

    @property
    def data_rows(self) -> int:
        """The delay rows that carry data."""
        return self.delay_bins - self.zero_pad

    @property
    def symbol_rate(self) -> float:
        """Samples per second before pulse shaping. One delay bin is its inverse."""
        return self.delay_bins * self.subcarrier_spacing

    @property
    def frame_duration(self) -> float:
        """Seconds. One Doppler bin is its inverse."""
        return self.doppler_bins / self.subcarrier_spacing
