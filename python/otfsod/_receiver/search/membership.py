"""Which training paths belong to a burst."""

from dataclasses import dataclass

from otfsod._receiver.search.preamble import TrainingPath


@dataclass(frozen=True)
class Membership:
    """All paths that start before stream sample `near` belong to the burst. So do those before `far`
    whose carrier is not within `resolution` of one of `frequencies`.

    Past `near` the next burst may have begun, and the same Doppler means the same satellite.
    """

    near: float
    far: float
    frequencies: tuple[float, ...]
    resolution: float

    @property
    def end(self) -> float:
        return max(self.near, self.far)

    def includes(self, path: TrainingPath) -> bool:
        if path.start() < self.near:
            return True
        return path.start() < self.far and self.is_another_satellite(path.blocks.frequency)

    def is_another_satellite(self, frequency: float) -> bool:
        return all(abs(frequency - own) > self.resolution for own in self.frequencies)
