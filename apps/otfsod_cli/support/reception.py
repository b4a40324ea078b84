"""A source run through the receiver, as `rx` and `inspect` both need it."""

import dataclasses
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import click

from otfsod._checks import Samples
from otfsod._cores import usable_cores
from otfsod._diagnosis.excerpt import Excerpt
from otfsod._diagnosis.losses import MUCH, Losses
from otfsod._framing.packets import Packet
from otfsod._io.resampler import modem_rate
from otfsod._receiver.receiver import Receiver
from otfsod._receiver.report import BurstReport
from otfsod_cli.support.endpoint import Endpoint, endpoint_options
from otfsod_cli.support.grid_options import GridChoice, grid_choice_options
from otfsod_cli.support.options import Command, max_offset_option

Results = list[Packet | BurstReport]

# Each thread holds a burst in memory, and this many are far ahead of real time.
_MAX_THREADS = 4

# Frames without a packet, after which the samples are worth keeping for a diagnosis.
_LULL_FRAMES = 64
_SHORT_LULLS = 4


def reception_options(command: Command) -> Command:
    """Passes the arguments of a Reception, but for `keep_frame`."""
    command = endpoint_options(grid_choice_options(command))
    click.option("--swap-iq", is_flag=True, help="For samples with I and Q exchanged.")(command)
    click.option(
        "--front-end/--no-front-end",
        default=True,
        show_default=True,
        help="Remove DC, carriers, pulses and neighbours.",
    )(command)
    click.option(
        "--max-delay-spread-s",
        default=7e-3,
        show_default=True,
        help="How far apart a burst's arrivals may be. Less gives packets sooner.",
    )(command)
    return max_offset_option(command)


def _threads() -> int:
    return min(usable_cores(), _MAX_THREADS)


class Reception(ExitStack):
    """Iterates over the receiver's results, a list for each chunk of the source.

    The first Ctrl-C acts as `stop` does, so what has arrived is still decoded and reported.
    """

    def __init__(
        self,
        iq: Endpoint,
        choice: GridChoice,
        max_offset_hz: float,
        swap_iq: bool,
        keep_frame: bool = False,
        front_end: bool = True,
        max_delay_spread_s: float = 7e-3,
    ) -> None:
        super().__init__()
        self._max_offset_hz, self._swap_iq = max_offset_hz, swap_iq
        with ExitStack() as stack:
            self.source, grid = iq.open_source(choice)
            stack.enter_context(self.source)
            self.receiver = Receiver(
                grid,
                max_offset_hz=max_offset_hz,
                threads=_threads(),
                keep_frame=keep_frame,
                front_end=front_end,
                max_delay_spread_s=max_delay_spread_s,
                sample_rate=self.source.sample_rate,
            )
            self.push(stack.pop_all())
        self.grid, self.sample_rate = grid, self.receiver.sample_rate
        self.samples = 0
        self.interrupted = self._stopping = False
        #: Is shown every sample that the receiver is given.
        self.listener: Callable[[Samples], None] | None = None
        self._front_end = front_end
        self._excerpt = Excerpt(grid, self.sample_rate)
        self._losses = Losses(self.receiver.counts)
        self._lull = _LULL_FRAMES * grid.frame_duration * self.sample_rate
        self._last_packet = 0

    @property
    def air_time(self) -> float:
        """Seconds of samples so far, those that were dropped included."""
        return (self.samples + self.source.dropped) / self.sample_rate

    def stop(self) -> None:
        """Reads no more. The iteration goes on to give what the receiver still holds."""
        self._stopping = True

    def _interrupt(self, *_: Any) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        self.interrupted = self._stopping = True

    def _receive(self, samples: Samples) -> Results:
        if self.listener:
            self.listener(samples)
        return self._counted(self.receiver.process(samples))

    def _counted(self, results: Results) -> Results:
        for result in results:
            self._losses.add(result)
            if isinstance(result, Packet):
                self._last_packet = self.samples
        return [self._at_modem_rate(result) for result in results]

    def _at_modem_rate(self, result: Packet | BurstReport) -> Packet | BurstReport:
        """The commands' reports count two samples a symbol, whatever the input's rate."""
        if isinstance(result, Packet):
            return result
        return dataclasses.replace(
            result, start_sample=round(result.time_s * modem_rate(self.grid))
        )

    def __iter__(self) -> Iterator[Results]:
        for number in (signal.SIGINT, signal.SIGTERM):
            self.callback(signal.signal, number, signal.signal(number, self._interrupt))
        gaps = 0
        for chunk in self.source:
            if self.source.gaps != gaps:
                gaps = self.source.gaps
                yield self._counted(self.receiver.flush())
            self.samples += len(chunk)
            self.receiver._hurry(self.source.behind)
            # A link that works does not pay for this.
            if self._losses.share >= MUCH or self.samples - self._last_packet > self._lull:
                self._excerpt.add(chunk)
            # Exchanging I and Q is conjugation and a quarter turn, which is part of any channel.
            samples = chunk.conj() if self._swap_iq else chunk
            yield self._receive(samples)
            if self._stopping:
                break
        yield self._counted(self.receiver.flush())
        self._read_short_file_again()

    def _read_short_file_again(self) -> None:
        """The threads may tell of a loss only when its samples have gone by."""
        short = self.samples < _SHORT_LULLS * self._lull and not self._stopping
        if short and self._losses.share >= MUCH and self.source.can_read_again:
            self._excerpt = Excerpt(self.grid, self.sample_rate)
            for chunk in self.source:
                self._excerpt.add(chunk)

    def diagnosis(self, missing: float = 0.0) -> str | None:
        """What was seen and the likely cause, if much was lost.

        `missing` is the share of what was sent that the caller knows not to have come.
        """
        lost = max(missing, self._losses.share)
        if lost < MUCH:
            return None
        from otfsod._diagnosis.causes import Evidence, diagnose

        return diagnose(
            Evidence(
                samples=self._excerpt.strongest(),
                duration_s=self.air_time,
                sample_rate=self.sample_rate,
                sample_format=self.source.sample_format,
                swapped=self._swap_iq,
                grid=self.grid,
                max_offset_hz=self._max_offset_hz,
                counts=self.receiver.counts,
                front_end=self._front_end,
                lost=lost,
                damaged=self._losses.damaged,
            )
        )
