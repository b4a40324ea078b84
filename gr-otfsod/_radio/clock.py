"""A radio's time, from its `rx_time` tags: a tuple of whole seconds and their fraction."""

import pmt

# Beyond this, the receiver's clock tracking cannot make up the difference.
_RATE_TOLERANCE = 50e-6


class RadioClock:
    """The latest tag, and the count of samples since. The two parts of a time are kept apart,
    because their sum cannot resolve one sample when the seconds count from 1970."""

    def __init__(self, sample_rate: float) -> None:
        self._rate = self._wanted_rate = sample_rate
        self._reference: tuple[int, int, float] | None = None

    def set(self, sample: int, rx_time: pmt.pmt_base) -> None:
        self._reference = (sample, *_parts(rx_time))

    def jump(self, sample: int, rx_time: pmt.pmt_base) -> int:
        """By how many samples a new tag is later than the last one predicts."""
        if self._reference is None:
            return 0
        seconds, fraction = _parts(rx_time)
        old_sample, old_seconds, old_fraction = self._reference
        elapsed_s = (seconds - old_seconds) + (fraction - old_fraction)
        return round(elapsed_s * self._rate) - (sample - old_sample)

    def time_of(self, sample: float) -> pmt.pmt_base | None:
        if self._reference is None:
            return None
        old_sample, seconds, fraction = self._reference
        carry, fraction = divmod(fraction + (sample - old_sample) / self._rate, 1)
        if seconds + carry < 0:
            carry = fraction = seconds = 0
        return pmt.make_tuple(pmt.from_uint64(seconds + int(carry)), pmt.from_double(fraction))

    def rate_fault(self, rx_rate: pmt.pmt_base) -> str | None:
        """Takes the rate that the radio says it has, and describes it if it is the wrong one."""
        wanted, self._rate = self._wanted_rate, pmt.to_double(rx_rate)
        if abs(self._rate / wanted - 1) <= _RATE_TOLERANCE:
            return None
        return (
            f"the radio runs at {self._rate:.10g} S/s, but the receiver was set for {wanted:.10g}"
        )


def _parts(rx_time: pmt.pmt_base) -> tuple[int, float]:
    try:
        seconds, fraction = pmt.to_python(rx_time)
        return int(seconds), float(fraction)
    except (TypeError, ValueError):
        raise ValueError(
            f"an rx_time tag is {rx_time}, but must be a tuple of seconds and their fraction"
        ) from None
