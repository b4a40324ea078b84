"""The errors of one burst: through the whole modem, or on aligned frames."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from otfsod._channels.emulator import Channel
from otfsod._detection import Detection
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import Header, UnsupportedFormat
from otfsod._framing.packets import PACKET_OVERHEAD, Packet, pack_packet
from otfsod._path import Path
from otfsod._receiver.receiver import Receiver
from otfsod._receiver.report import BurstReport
from otfsod._simulation.channels import draw_paths
from otfsod._simulation.settings import Settings
from otfsod._simulation.tally import Outcome
from otfsod._transmitter import Transmitter
from otfsod._waveform.zak import idzt

# Under a load, so many bursts' time goes before and after ours, since overlaps come in chains.
_BURSTS_AROUND = 3


def send_burst(
    settings: Settings, paths: Sequence[Path], rng: np.random.Generator, noise_seed: int
) -> Outcome:
    """The receiver is told nothing, and the burst starts at a random sample, amid noise."""
    size = FrameFormat(settings.grid).require_room(settings.constellation, settings.code)
    count = _packet_count(settings, settings.data_frames * size)
    sent = [Packet(rng.bytes(settings.packet_bytes), i) for i in range(count)]
    heard = _through_modem(settings, sent, paths, _receiver(settings), rng, noise_seed)
    lost = len(set(sent) - {item for item in heard if isinstance(item, Packet)})
    return Outcome(lost / len(sent), lost, len(sent))


def send_bits(
    settings: Settings, paths: Sequence[Path], rng: np.random.Generator, noise_seed: int
) -> Outcome:
    """The same for the bit errors of an uncoded burst."""
    return bit_errors(wrong_bits_by_frame(settings, paths, rng, noise_seed))


def wrong_bits_by_frame(
    settings: Settings, paths: Sequence[Path], rng: np.random.Generator, noise_seed: int
) -> np.ndarray:
    """(frames, bytes). A frame that the receiver does not read is taken as zeros: a guess."""
    settings, receiver = settings.varied(code="none"), _receiver(settings)
    size = FrameFormat(settings.grid).require_room(settings.constellation, "none")
    packet = Packet(rng.bytes(max(settings.data_frames * size - PACKET_OVERHEAD, 1)), 0)
    frames = receiver._keep_frames()
    _through_modem(settings, [packet], paths, receiver, rng, noise_seed)
    heard = b"".join(
        frames.get(1 + n, b"").ljust(size, b"\0")[:size] for n in range(settings.data_frames)
    )
    wrong = np.frombuffer(heard, np.uint8) ^ np.frombuffer(pack_packet(packet, 0), np.uint8)
    return wrong.reshape(-1, size)


def _receiver(settings: Settings) -> Receiver:
    return Receiver(settings.grid, antennas=settings.antennas)


def _through_modem(
    settings: Settings,
    sent: list[Packet],
    paths: Sequence[Path],
    receiver: Receiver,
    rng: np.random.Generator,
    noise_seed: int,
) -> list[Packet | BurstReport]:
    grid = settings.grid
    transmitter = Transmitter(
        grid,
        training=settings.training,
        constellation=settings.constellation,
        code=settings.code,
        data_frames=settings.data_frames,
    )
    bursts = [burst for packet in sent for burst in transmitter.send(packet.payload)]
    silence = np.zeros(grid.frame_samples + rng.integers(grid.frame_samples), np.complex64)
    if traffic := settings.traffic:
        traffic = dataclasses.replace(traffic, paths=lambda seed: draw_paths(settings, seed))
    frames_around = _BURSTS_AROUND * (1 + settings.data_frames) if settings.load else 0
    around = [np.zeros(2 * grid.frame_samples, np.complex64)] * frames_around
    channel = Channel(
        paths,
        grid,
        snr_db=settings.snr_db,
        signal_power=transmitter.signal_power,
        samples_per_symbol=round(transmitter.sample_rate / grid.symbol_rate),
        impairments=settings.impairments,
        seed=noise_seed,
        traffic=traffic,
        array=settings.array,
    )
    heard, after = [], silence[: grid.frame_samples]
    for chunk in (*around, silence, *bursts, *transmitter.flush(), after, *around):
        heard += receiver.process(channel.process(chunk))
    heard += receiver.process(channel.process(np.zeros(channel.echo_samples, np.complex64)))
    return heard + receiver.process(channel.flush()) + receiver.flush()


class CodedBurst:
    """Full data frames of the air format at one sample a symbol, holding random bytes."""

    def __init__(self, settings: Settings, rng: np.random.Generator) -> None:
        self._settings = settings
        self._format = FrameFormat(settings.grid)
        size = self._format.require_room(settings.constellation, settings.code)
        self._frames = [
            (Header(settings.constellation, settings.code, size, left), rng.bytes(size))
            for left in reversed(range(settings.data_frames))
        ]
        self.samples = np.concatenate(
            [idzt(self._format.encode(*frame), settings.grid) for frame in self._frames]
        )

    def outcome(self, detections: Sequence[Detection]) -> Outcome:
        """A packet is lost if any of its bytes is wrong, or lies in a frame with a bad header."""
        wrong = np.concatenate(
            [
                self._wrong_bytes(detection, *frame)
                for detection, frame in zip(detections, self._frames, strict=True)
            ]
        )
        return packets_lost(self._settings, wrong)

    def _wrong_bytes(self, detection: Detection, header: Header, payload: bytes) -> np.ndarray:
        llrs = detection.llrs.reshape(*detection.symbols.shape, -1)
        try:
            readable = self._format.decode_header(llrs) == header
        except UnsupportedFormat:
            readable = False
        if not readable:
            return np.ones(len(payload), bool)
        decoded = self._format.decode_payload(llrs, header)
        return np.frombuffer(decoded, np.uint8) != np.frombuffer(payload, np.uint8)


def bit_errors(wrong_bits: np.ndarray) -> Outcome:
    errors, bits = int(np.unpackbits(wrong_bits).sum()), 8 * wrong_bits.size
    return Outcome(errors / bits, errors, bits)


def packets_lost(settings: Settings, wrong_bytes: np.ndarray) -> Outcome:
    """Of packets that lie end to end in a burst's bytes."""
    count, span = _packet_count(settings, wrong_bytes.size), settings.packet_bytes + PACKET_OVERHEAD
    lost = int(wrong_bytes[: count * span].reshape(-1, span).any(axis=1).sum())
    return Outcome(lost / count, lost, count)


def _packet_count(settings: Settings, room: int) -> int:
    """As many as fit in a burst of `room` bytes."""
    if settings.packet_bytes + PACKET_OVERHEAD > room:
        raise ValueError(
            f"packet_bytes is {settings.packet_bytes}, but a burst of {settings.data_frames} "
            f"data frames holds at most {max(room - PACKET_OVERHEAD, 0)}"
        )
    return room // (settings.packet_bytes + PACKET_OVERHEAD)
