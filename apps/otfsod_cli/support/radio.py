"""UHD and Soapy radios as a source and a sink, through GNU Radio's blocks for them."""

import importlib
import queue
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from gnuradio import gr
from gnuradio.otfsod._radio_clock import RadioClock

from otfsod._checks import Samples, real_number
from otfsod._io.backlog import Backlog
from otfsod._io.stream import IDLE_S, NO_SAMPLES, Sink
from otfsod_cli.support.endpoint import Endpoint

pmt = gr.pmt

_LENGTH_TAG = "burst_length"
# Python blocks keep up only with calls as large as this.
_WORK_SAMPLES = 1 << 15
_QUEUED_BURSTS = 4
# Zeros sent after the last burst, to push it through the driver's buffers before they are closed.
_RUN_OUT_S = 0.1
_MAX_TUNING_ERROR_HZ = 10e3


def _open_uhd(uhd: Any, radio: Endpoint, rate: float, transmit: bool) -> tuple[Any, float, float]:
    stream = uhd.stream_args(cpu_format="fc32", channels=[0])
    if transmit:
        block = uhd.usrp_sink(radio.device, stream, _LENGTH_TAG)
    else:
        block = uhd.usrp_source(radio.device, stream)
    block.set_samp_rate(rate)
    block.set_center_freq(radio.frequency, 0)
    if radio.gain is not None:
        gains = block.get_gain_range(0)
        block.set_gain(real_number("--gain", radio.gain, gains.start(), gains.stop()), 0)
    if radio.antenna:
        block.set_antenna(radio.antenna, 0)
    return block, block.get_samp_rate(), block.get_center_freq(0)


def _open_soapy(
    soapy: Any, radio: Endpoint, rate: float, transmit: bool
) -> tuple[Any, float, float]:
    block = (soapy.sink if transmit else soapy.source)(radio.device, "fc32", 1, "", "", [""], [""])
    if transmit:
        block.set_length_tag_name(_LENGTH_TAG)
    block.set_sample_rate(0, rate)
    block.set_frequency(0, radio.frequency)
    if radio.gain is not None:
        gains = block.get_gain_range(0)
        block.set_gain(0, real_number("--gain", radio.gain, gains.minimum(), gains.maximum()))
    if radio.antenna:
        block.set_antenna(0, radio.antenna)
    return block, block.get_sample_rate(0), block.get_frequency(0)


def _open(radio: Endpoint, rate: float, transmit: bool) -> tuple[Any, float]:
    """The tuned block, and the sample rate that it settled on."""
    driver = radio.address.partition(":")[0].lower()
    module = importlib.import_module(f"gnuradio.{driver}")
    opener = _open_uhd if driver == "uhd" else _open_soapy
    try:
        block, rate, frequency = opener(module, radio, rate, transmit)
    except (RuntimeError, LookupError, ValueError) as error:
        raise ValueError(f"cannot use {radio.address}: {' '.join(str(error).split())}") from None
    # Asked for a frequency out of its range, a radio may quietly take the nearest that it has.
    if abs(frequency - (radio.frequency or 0)) > _MAX_TUNING_ERROR_HZ:
        raise ValueError(
            f"--frequency is {radio.frequency:.10g}, but {radio.address} tuned to {frequency:.10g}"
        )
    return block, rate


class _Flowgraph(gr.top_block):
    """Runs one block into another for as long as it is entered."""

    def __init__(self, source: Any, sink: Any) -> None:
        super().__init__("otfsod radio")
        # GNU Radio does not keep Python blocks alive.
        self._ends = source, sink
        self.connect(source, sink)

    def __enter__(self) -> "_Flowgraph":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self.wait()


class _Collector(gr.sync_block):
    """Hands samples to a backlog. UHD repeats `rx_time` after an overflow, which sizes the gap."""

    def __init__(self, backlog: Backlog, rate: float) -> None:
        super().__init__("otfsod collector", [np.complex64], None)
        self.set_output_multiple(_WORK_SAMPLES)
        self._backlog = backlog
        self._clock = RadioClock(rate)

    def work(self, inputs: list[Samples], _: object) -> int:
        samples, first, done = inputs[0].copy(), self.nitems_read(0), 0
        tags = self.get_tags_in_window(0, 0, len(samples), pmt.intern("rx_time"))
        for tag in sorted(tags, key=lambda tag: tag.offset):
            lost = self._clock.jump(tag.offset, tag.value)
            self._clock.set(tag.offset, tag.value)
            if lost:
                self._backlog.put(samples[done : tag.offset - first])
                self._backlog.skip(max(lost, 0))
                done = tag.offset - first
        self._backlog.put(samples[done:])
        return len(samples)

    def stop(self) -> bool:
        self._backlog.end()
        return True


class RadioSource(Backlog):
    def __init__(self, radio: Endpoint, rate: float) -> None:
        super().__init__()
        self._block, rate = _open(radio, rate, transmit=False)
        self.sample_rate = rate
        self._collector = _Collector(self, rate)

    def __iter__(self) -> Iterator[Samples]:
        self.enter_context(_Flowgraph(self._block, self._collector))
        return super().__iter__()


class _Feeder(gr.sync_block):
    """Streams the bursts put in `bursts`, each tagged with its length, until None is."""

    def __init__(self) -> None:
        super().__init__("otfsod feeder", None, [np.complex64])
        self.set_output_multiple(_WORK_SAMPLES)
        self.bursts: queue.Queue[Samples | None] = queue.Queue(_QUEUED_BURSTS)
        self.stopped = False
        self._rest = NO_SAMPLES

    def work(self, _: object, outputs: list[Samples]) -> int:
        if not len(self._rest):
            try:
                burst = self.bursts.get(timeout=IDLE_S)
            except queue.Empty:
                return 0
            if burst is None:
                return -1
            self._rest = burst
            self.add_item_tag(
                0, self.nitems_written(0), pmt.intern(_LENGTH_TAG), pmt.from_long(len(burst))
            )
        count = min(len(self._rest), len(outputs[0]))
        outputs[0][:count], self._rest = self._rest[:count], self._rest[count:]
        return count

    def stop(self) -> bool:
        self.stopped = True
        return True


class RadioSink(Sink):
    """Each write is one burst."""

    def __init__(self, radio: Endpoint, rate: float) -> None:
        super().__init__()
        block, self.sample_rate = _open(radio, rate, transmit=True)
        self._address = radio.address
        self._feeder = _Feeder()
        self._flowgraph = self.enter_context(_Flowgraph(self._feeder, block))
        self.push(self._run_out)

    def _queue(self, burst: Samples | None) -> None:
        while not self._feeder.stopped:
            with suppress(queue.Full):
                return self._feeder.bursts.put(burst, timeout=IDLE_S)
        raise OSError(f"{self._address} stopped taking samples")

    def write(self, samples: Samples) -> None:
        if len(samples):
            self._queue(samples)

    def _run_out(self, error_type: type | None, *_: object) -> None:
        if error_type is None:
            self.write(np.zeros(int(_RUN_OUT_S * self.sample_rate), np.complex64))
            self._queue(None)
            self._flowgraph.wait()
