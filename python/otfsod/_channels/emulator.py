"""The channel emulator: paths, noise and the radios' faults, applied to samples."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from otfsod import _core
from otfsod._channels.array import Antenna, AntennaArray
from otfsod._channels.base import FixedPaths, Scenario, paths_on_grid
from otfsod._channels.emulated_input import EmulatedInput
from otfsod._channels.impairments import Impairments
from otfsod._channels.traffic import Traffic
from otfsod._checks import Samples, complex_array, whole_number
from otfsod._grid import Grid
from otfsod._path import Path, PhysicalPath

Paths = Iterable[Path | PhysicalPath]


def propagate(samples: ArrayLike, paths: Paths, grid: Grid) -> Samples:
    """The sum over `paths` of Path's equation, without noise: (L,) -> (L,) complex64.

    There is one sample a symbol, q = 0 is the first, and the signal is zero outside the array.
    """
    sent = complex_array("samples", samples)
    received = np.zeros_like(sent)
    multipath = _core.Multipath(paths_on_grid(paths, grid), grid.frame_samples, 1.0, 0.0, 1.0)
    multipath.add(sent, 0, received, 0)
    return received


class Channel:
    """A stream through a list of paths or a scenario. The output does not depend on chunk sizes.

    The noise variance of a sample is signal_power * samples_per_symbol / 10**(snr_db/10), so
    `snr_db` is Es/N0 for paths of unit total power. None means no noise. Delays are in symbols.

    A burst begins at the first non-zero sample after at least M/2 symbols of exact zeros. There
    drifting delays start afresh, and a scenario gives its paths for that time. `traffic` adds
    other senders, before the noise and the receiver's faults.

    With an `array`, the output has a row for each antenna. They share the oscillator and the clock,
    and each has its own noise at `snr_db`.
    """

    def __init__(
        self,
        paths: Paths | Scenario,
        grid: Grid,
        *,
        snr_db: float | None = None,
        signal_power: float = 1.0,
        samples_per_symbol: float = 1,
        impairments: Impairments | None = None,
        seed: int = 0,
        traffic: Traffic | None = None,
        array: AntennaArray | None = None,
    ) -> None:
        if not (array is None or isinstance(array, AntennaArray)):
            raise ValueError(f"array is {array!r}, but must be an otfsod.AntennaArray")
        self._grid, self._is_array, seed = grid, array is not None, whole_number("seed", seed, 0)
        scenario = self._scenario(paths)
        self._inputs = [
            EmulatedInput(
                scenario,
                grid,
                snr_db=snr_db,
                signal_power=signal_power,
                samples_per_symbol=samples_per_symbol,
                impairments=impairments,
                seed=seed,
                traffic=traffic,
                antenna=Antenna(array, number, seed) if array else None,
            )
            for number in range(array.count if array else 1)
        ]

    @property
    def paths(self) -> list[Path]:
        """The paths in force, at the first antenna and without the impairments.

        q = 0 is the first sample of the latest burst, or the first after `set_paths` if later.
        """
        return list(self._inputs[0].paths)

    @property
    def echo_samples(self) -> int:
        """How many zeros must follow the input so far for all its echoes to come out."""
        return self._inputs[0].echo_samples

    def set_paths(self, paths: Paths | Scenario) -> None:
        """Send further input through these paths. Their time starts at the next input sample."""
        scenario = self._scenario(paths)
        for each in self._inputs:
            each.set_paths(scenario)

    def set_snr_db(self, snr_db: float | None) -> None:
        """Change the noise from the next output sample on."""
        for each in self._inputs:
            each.set_snr_db(snr_db)

    def process(self, chunk: ArrayLike) -> Samples:
        """The output so far: (L,) -> (about L,) complex64. The last few samples are held back."""
        samples = complex_array("chunk", chunk)
        return self._stacked([each.process(samples) for each in self._inputs])

    def flush(self) -> Samples:
        """The samples held back. Without a clock error, the output is now as long as the input.

        Echoes that come later than the last input sample need `echo_samples` zeros put in first.
        """
        return self._stacked([each.flush() for each in self._inputs])

    def _scenario(self, paths: Paths | Scenario) -> Scenario:
        return paths if isinstance(paths, Scenario) else FixedPaths(paths, self._grid)

    def _stacked(self, rows: list[Samples]) -> Samples:
        return np.stack(rows) if self._is_array else rows[0]
