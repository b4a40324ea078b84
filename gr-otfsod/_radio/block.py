"""What the radio's source and sink blocks share."""

from collections.abc import Sequence

from .._runtime.block import Block
from .._runtime.worker import Worker, log
from .radio import Radio


class RadioBlock(Block):
    def __init__(
        self, name: str, radio: Radio, reads: Sequence[int], writes: Sequence[int], worker: Worker
    ) -> None:
        super().__init__(name, reads, writes, [worker])
        self._radio = radio

    @property
    def radio_rate(self) -> float:
        """The samples per second at which the radio itself runs."""
        return self._radio.sample_rate

    def set_frequency(self, frequency: float) -> None:
        """Raises ValueError if the radio cannot tune there."""
        self._radio.set_frequency(frequency)

    def set_gain(self, gain: float | None) -> None:
        """A gain that the radio lacks is logged and ignored: an error in a slider would end Qt."""
        try:
            self._radio.set_gain(gain)
        except ValueError as error:
            log.warning("%s", error)
