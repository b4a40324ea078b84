"""What a burst's later arrivals leave under the start of the next burst."""

from dataclasses import dataclass, field

from otfsod._checks import Samples
from otfsod._receiver.history import Readable


@dataclass
class Tail:
    """A burst's last frames as they were received, each with the stream sample at which it begins.
    It is `complete` once that burst is done."""

    frames: list[tuple[int, Samples]] = field(default_factory=list)
    complete: bool = False

    def reaches(self, position: float) -> bool:
        return any(first + samples.size > position for first, samples in self.frames)


@dataclass(frozen=True)
class WithoutTail:
    """A stream less the burst before."""

    stream: Readable
    tail: Tail

    def read(self, start: int, out: Samples) -> Samples:
        out[:] = self.stream.read(start, out)
        for first, samples in self.tail.frames:
            low, high = max(start, first), min(start + out.size, first + samples.size)
            if low < high:
                out[low - start : high - start] -= samples[low - first : high - first]
        return out
