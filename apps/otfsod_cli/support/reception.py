"""A source run through the receiver, as `rx` and `inspect` both need it."""

import dataclasses
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import click

from otfsod._checks import Samples
from otfsod._cores import usable_cores
from otfsod._diagnosis.case import Setup
from otfsod._diagnosis.distortion import distortion_in_words, is_distorted
from otfsod._diagnosis.monitor import Diagnosis, Monitor, diagnose_case
from otfsod._framing.packets import Packet
from otfsod._io.resampler import modem_rate
from otfsod._receiver.antenna_tally import AntennaTally
from otfsod._receiver.receiver import Receiver
from otfsod._receiver.report import BurstReport
from otfsod_cli.support.endpoint import Endpoint, endpoint_options
from otfsod_cli.support.grid_options import GridChoice, grid_choice_options
from otfsod_cli.support.options import Command, antennas_option, max_offset_option

Results = list[Packet | BurstReport]

# Each thread holds a burst in memory, and this many are far ahead of real time.
_MAX_THREADS = 4

# A file of up to so many frames is read again for a diagnosis.
_SHORT_FILE_FRAMES = 256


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
    return max_offset_option(antennas_option(command))


def diagnosis_fields(diagnosis: Diagnosis | None) -> dict[str, Any]:
    """For a command's JSON."""
    if diagnosis is None:
        return {"diagnosis": None, "finding": None}
    finding = dataclasses.asdict(diagnosis)
    return {"diagnosis": finding.pop("text"), "finding": finding}


def _threads() -> int:
    # A thread stops while its burst waits for samples, so a spare one keeps the cores busy.
    cores = usable_cores()
    return min(cores + (cores > 1), _MAX_THREADS)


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
        antennas: int = 1,
    ) -> None:
        super().__init__()
        iq = dataclasses.replace(iq, antennas=antennas)
        self.antennas = AntennaTally(antennas)
        self._swap_iq = swap_iq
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
                measure_distortion=True,
                antennas=antennas,
            )
            self.push(stack.pop_all())
        self.grid, self.sample_rate = grid, self.receiver.sample_rate
        self.samples = 0
        self.interrupted = self._stopping = False
        #: Is shown every sample that the receiver is given, of the best antenna.
        self.listener: Callable[[Samples], None] | None = None
        setup = Setup(
            *(grid, self.sample_rate, max_offset_hz, max_delay_spread_s, front_end, swap_iq),
            self.source.sample_format,
            self.source.states_rate and iq.sample_rate is None,
        )
        self._monitor = Monitor(setup, self.receiver.counts)
        #: The latest burst whose data were far worse than its SNR.
        self.distorted: BurstReport | None = None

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
            self.listener(self.antennas.best_of(samples))
        return self._counted(self.receiver.process(samples.T))

    def _counted(self, results: Results) -> Results:
        self._monitor.add_results(results)
        for result in results:
            if isinstance(result, BurstReport):
                self.antennas.add(result)
                self.distorted = result if is_distorted(result) else self.distorted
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
            self._monitor.add_samples(self.antennas.best_of(chunk))
            # Exchanging I and Q is conjugation and a quarter turn, which is part of any channel.
            samples = chunk.conj() if self._swap_iq else chunk
            yield self._receive(samples)
            if self._stopping:
                break
        yield self._counted(self.receiver.flush())

    def diagnosis(self, missing: float = 0.0) -> Diagnosis | None:
        """If much was lost. `missing` is the share of what was sent that the caller knows not to
        have come."""
        if not self._monitor.case(missing):
            return None
        # The threads may tell of a loss only when its samples have gone by.
        is_short = self.air_time < _SHORT_FILE_FRAMES * self.grid.frame_duration
        if is_short and self.source.can_read_again and not self._stopping:
            self._monitor.read_again(map(self.antennas.best_of, self.source))
        case = self._monitor.case(missing)
        return diagnose_case(case, as_flags=True, antenna=self.antennas.best) if case else None

    def distortion_warning(self) -> str | None:
        return distortion_in_words(self.distorted) if self.distorted else None
