"""Each rung and fallback of the receiver, how to take it out, and a link that shows what it buys.

`benchmarks/ablation.py` measures them, and `tests/modem/test_ablations.py` holds each to its use.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

import otfsod
from otfsod import Grid, Impairments
from otfsod._receiver import burst, deliveries
from otfsod._receiver.channel import beamformer, beams, branches, skipped_updates
from otfsod._receiver.equalisers import window
from otfsod._receiver.frame import ladder, reader, turbo
from otfsod._receiver.search import copies, membership
from otfsod._receiver.senders import candidates
from otfsod._receiver.stream.residual import Residual
from reference import antennas, plain_channel
from reference.trials import bursts, emulated, payloads_of, receive, through_air
from reference.work import remove_rung

DEFAULT, SMALL = Grid(), Grid(128, 32, 16)
HARSH = Impairments.harsh()


@dataclass(frozen=True)
class Link:
    """`channel(samples, rng, seed)` gives what is heard."""

    words: str
    channel: Callable
    mode: str = "qpsk ldpc-1/2"
    grid: Grid = DEFAULT
    bursts: int = 1
    frames: int = 10
    front_end: bool = True

    def draw(self, seed):
        constellation, code = self.mode.split()
        air = {"constellation": constellation, "code": code, "data_frames": self.frames}
        size = 1000 if self.grid == DEFAULT else 200
        sent, samples = bursts(self.grid, self.bursts, seed, size, **air)
        return sent, self.channel(samples, np.random.default_rng([4, seed]), seed)

    def errors(self, sent, heard):
        """Packets lost or repeated, as a share of those sent."""
        count = len(np.atleast_2d(heard))
        got = payloads_of(receive(heard, self.grid, front_end=self.front_end, antennas=count))
        got = [payload for payload in got if payload in sent]
        return (len(sent) + len(got) - 2 * len(set(got))) / len(sent)


def scenario(name, snr_db, mode="qpsk ldpc-1/2", linewidth_hz=1.0, frames=10, **options):
    faults = replace(HARSH, phase_noise_linewidth_hz=linewidth_hz)

    def channel(samples, _, seed):
        paths = otfsod.scenario(name, DEFAULT, seed, **options).paths()
        return emulated(samples, paths, snr_db, faults, DEFAULT, seed)

    noise = f", {linewidth_hz:g} Hz of phase noise" * (linewidth_hz != 1)
    return Link(f"`{name}` at {snr_db} dB{noise}", channel, mode, frames=frames)


def satellites(words, snr_db, delays, gains, mode, after=None, **link):
    """On the small grid, with delays in frames. `after` changes what is heard."""

    def channel(samples, rng, _):
        turns = np.exp(7j * rng.random(len(gains))) / np.linalg.norm(gains)
        symbols = np.array(delays) * SMALL.frame_samples + rng.uniform(0, 50, len(gains))
        echoes = zip(symbols, rng.uniform(-4e4, 4e4, len(gains)), gains * turns, strict=True)
        heard = through_air(samples, rng, list(echoes), snr_db, SMALL)
        return after(heard, rng) if after else heard

    return Link(f"{words} at {snr_db} dB", channel, mode, SMALL, **link)


def under_another(snr_db, other_db, frames_earlier, make_other):
    """On the small grid. `make_other(rng)` gives the other sender's samples."""

    def channel(samples, rng, _):
        other, rate = make_other(rng), 2 * SMALL.symbol_rate
        leads = 3000 + round(frames_earlier * 2 * SMALL.frame_samples), 3000
        heard = plain_channel.noise(rng, leads[0] + samples.size + other.size, 2 * 0.25**2)
        for sent, level_db, lead in zip((samples, other), (snr_db, other_db), leads, strict=True):
            path = 0, rng.uniform(-4e4, 4e4), 10 ** (level_db / 20)
            part = plain_channel.propagate(sent, rate, [path], 0, lead)
            heard[: part.size] += part
        return heard

    return channel


def other_burst(rng):
    return bursts(SMALL, 1, 10**6 + int(rng.integers(10**6)), 200, code="ldpc-1/2")[1]


def two_other_bursts(rng):
    """The second, which is 12 dB weaker, shows that there is a crowd."""
    first, second = other_burst(rng), other_burst(rng)
    return np.pad(first, (0, 3000)) + np.pad(second, (3000, 0)) / 4


class AlikeLink(Link):
    def draw(self, seed):
        rng = np.random.default_rng([4, seed])
        sent = [b"temperature 2%d" % n for n in range(2)]
        ours, other = (otfsod.Transmitter(SMALL, code="ldpc-1/2") for _ in sent)
        ours.send(sent[0]), other.send(sent[1])
        return sent, under_another(10, 10, 0.4, lambda _: other.flush()[0])(ours.flush()[0], rng, 0)


def on_two_antennas(words, paths, snr_db, add=None):
    def channel(samples, rng, _):
        heard = antennas.through_array(rng, samples, paths(rng, 2, SMALL), SMALL)
        heard = antennas.with_noise(rng, heard, snr_db)
        return antennas.uncalibrated(rng, add(rng, heard) if add else heard)

    return Link(f"{words}, on two antennas at {snr_db} dB", channel, grid=SMALL)


def senders_in_turn(rng, heard):
    """Two short bursts, from one side and then from the other. Their mode is too fast for them
    to be decoded and subtracted."""
    for degrees, frames in (30, 2.3), (-30, 7.2):
        seed = 10**6 + int(rng.integers(10**6))
        other = bursts(SMALL, 1, seed, 200, constellation="64qam", code="3/4", data_frames=2)[1]
        lead, paths = (
            round((2 + frames) * 2 * SMALL.frame_samples),
            antennas.one_path(rng, 2, SMALL, degrees),
        )
        part = 2.5 * antennas.through_array(rng, other, paths, SMALL, lead)[:, : heard.shape[1]]
        heard[:, : part.shape[1]] += part
    return heard


def step(change):
    """From a sample in the third data frame on."""

    def after(heard, rng):
        at = 3024 + int(rng.uniform(3, 4) * 2 * SMALL.frame_samples)
        return np.concatenate([heard[:at], change(heard[at:])])

    return after


def without_second_half_of_training(samples, rng, _):
    samples[SMALL.frame_samples : 2 * SMALL.frame_samples] = 0
    return through_air(samples, rng, snr_db=15, grid=SMALL)


def begins_to_fade(samples, rng, _):
    """Each path's gain is steady at first, and then goes on as Rayleigh fading at 500 Hz."""

    def gain(fading):
        return lambda t: fading(t)[np.maximum(np.arange(t.size), np.searchsorted(t, 2.5e-3))]

    paths = [(delay, 3e3, gain(plain_channel.jakes(rng, 500, 0.5))) for delay in (0, 3e-6)]
    heard = plain_channel.propagate(samples, 2 * SMALL.symbol_rate, paths)
    return heard + plain_channel.noise(rng, heard.size, 2 * 0.25**2 / 100)


@dataclass(frozen=True)
class Ablation:
    """`buys` is "packets", or the kind of work that it saves. The test takes `seeds` channels."""

    name: str
    buys: str
    link: Link
    remove: Callable | None = None
    seeds: int = 3

    def apply(self, monkeypatch):
        if self.remove:
            self.remove(monkeypatch)
        else:
            remove_rung(monkeypatch, self.name)


def patch(owner, name, value):
    return lambda monkeypatch: monkeypatch.setattr(owner, name, value)


def first_guess_only(monkeypatch):
    guesses = membership.Grouping.guesses
    monkeypatch.setattr(membership.Grouping, "guesses", lambda self: guesses(self)[:1])


def never_again(monkeypatch):
    regroup = burst.BurstDecoder._regroup

    def once(self):
        return False if self.header else (yield from regroup(self))

    monkeypatch.setattr(burst.BurstDecoder, "_regroup", once)


def without_the_burst_before(monkeypatch):
    start = burst.BurstDecoder.__init__

    def afresh(self, stream, tools, first, earlier, _, *rest):
        start(self, stream, tools, first, earlier, [*map(Residual, stream.histories)], *rest)

    monkeypatch.setattr(burst.BurstDecoder, "__init__", afresh)


def never_hand_over(monkeypatch):
    monkeypatch.setattr(burst.BurstDecoder, "_look_for_others", lambda *_: None)
    monkeypatch.setattr(deliveries.Deliveries, "start_of_overlapped", lambda *_: None)


def keep_correction(monkeypatch):
    monkeypatch.setattr(branches.Branches, "give_up_frame", branches.Branches.begin_attempt)


EQUAL = {"equal_magnitudes": True}
FAR_APART = satellites(
    "two satellites 2.6 frames apart", 16, [0, 2.6], [1, 1], "16qam ldpc-1/2", bursts=3
)

UNDER_ANOTHER = Link(
    "a sender at 5 dB, under one at 15 dB", under_another(5, 15, 0.6, other_burst), grid=SMALL
)

GAIN_STEP = step(lambda x: 0.3 * x * plain_channel.phasors(1e-3 * np.arange(x.size)))

ABLATIONS = [
    Ablation("one-tap", "estimates", scenario("awgn", 15, linewidth_hz=0, frames=40)),
    Ablation("one-tap from pilots", "rakes or solves", scenario("room", 22, "16qam ldpc-1/2", 100)),
    Ablation("quick rake", "estimates", scenario("drifting", 15, linewidth_hz=0)),
    Ablation("quick rake from pilots", "solves", scenario("drifting", 15, linewidth_hz=30)),
    Ablation("decision feedback", "solves", scenario("drifting", 26, "64qam ldpc-2/3", **EQUAL)),
    Ablation("rake", "estimates", scenario("awgn", 15, "qpsk 1/2", linewidth_hz=0, frames=20)),
    Ablation("rake from pilots", "solves", scenario("drifting", 14, "16qam 1/2")),
    Ablation("quick turbo", "fine solves", scenario("eva", 15, frames=4)),
    Ablation("turbo", "packets", scenario("drifting", -5, "qpsk ldpc-1/10", frames=3, **EQUAL)),
    Ablation(
        "common gain",
        "packets",
        satellites("a retune and a step in gain", 20, [0], [1], "16qam ldpc-1/2", GAIN_STEP),
    ),
    Ablation(
        "any fading",
        "packets",
        Link("two paths that begin to fade after the training frame", begins_to_fade, grid=SMALL),
    ),
    Ablation(
        "window of frames",
        "packets",
        satellites(
            "three satellites, the nearest weakest,",
            29,
            [0, 0.3, 0.7],
            [0.4, 1, 0.8],
            "64qam ldpc-5/6",
        ),
    ),
    Ablation(
        "leaving out beaten rungs",
        "attempts",
        scenario("drifting", 15, linewidth_hz=100),
        patch(ladder.Climb, "record", lambda *_: None),
    ),
    Ablation(
        "skipped updates",
        "updates",
        scenario("off-grid", 15, frames=20),
        patch(skipped_updates.SkippedUpdates, "may_skip", lambda *_: False),
    ),
    Ablation(
        "skipped updates in fast fading",
        "updates",
        scenario("eva", 18, max_doppler_hz=1850),
        patch(branches.Branches, "fades_fast_within_zero_pad", False),
    ),
    Ablation(
        "larger QAM LLRs",
        "packets",
        scenario("drifting", 20, "64qam ldpc-3/4", frames=2, **EQUAL),
        patch(turbo, "_QAM_LLR_SCALE", 1),
        12,
    ),
    Ablation(
        "cancelling only on a known channel",
        "packets",
        scenario("eva", 24, "64qam ldpc-5/6", frames=2, max_doppler_hz=1850),
        patch(window.Window, "knows_channel", True),
    ),
    Ablation(
        "subtracting the burst before",
        "packets",
        satellites(
            "three bursts from two satellites 1.5 frames apart",
            24,
            [0, 1.5],
            [1, 1],
            "64qam ldpc-2/3",
            bursts=3,
            frames=3,
        ),
        without_the_burst_before,
    ),
    Ablation("starting again with later arrivals", "packets", FAR_APART, never_again),
    Ablation(
        "comparing arrivals' data",
        "packets",
        UNDER_ANOTHER,
        patch(copies.Comparer, "compare", lambda *_: copies.Verdict(0, True)),
    ),
    Ablation(
        "trying other starts",
        "packets",
        Link("half of the training frame gone", without_second_half_of_training, grid=SMALL),
        first_guess_only,
    ),
    Ablation(
        "measuring DC after a failure",
        "packets",
        satellites(
            "a step in DC, with no front end,",
            25,
            [0],
            [1],
            "64qam ldpc-3/4",
            step(lambda x: x + 2),
            front_end=False,
        ),
        keep_correction,
    ),
    Ablation(
        "dropping repeats",
        "packets",
        satellites(
            "a copy that comes after its burst has ended,",
            15,
            [0, 2.5],
            [1, 1],
            "qpsk ldpc-1/2",
            frames=1,
        ),
        patch(deliveries.Deliveries, "add_packets", lambda _, packets, burst: packets),
    ),
    Ablation(
        "cancelling other senders",
        "packets",
        UNDER_ANOTHER,
        never_hand_over,
    ),
    Ablation(
        "searching the remainder again",
        "packets",
        Link(
            "a sender at 5 dB, under two at 30 and 18 dB",
            under_another(5, 30, 3.3, two_other_bursts),
            grid=SMALL,
        ),
        patch(candidates.Candidates, "search_again", lambda *_: False),
    ),
    Ablation(
        "checking that copies agree",
        "packets",
        AlikeLink("two packets at 10 dB that differ in one byte", None, grid=SMALL),
        patch(reader, "arrivals_disagree", lambda *_: False),
    ),
    Ablation(
        "more beams than one",
        "packets",
        on_two_antennas("five paths from their own directions", antennas.five_paths, 0),
        patch(beamformer, "_NEGLIGIBLE_OF_SIGNAL", 0.5),
    ),
    Ablation(
        "new beams for new interference",
        "packets",
        on_two_antennas(
            "a jammer that begins within the burst",
            antennas.broadside,
            4,
            antennas.jammer(20, 40, antennas.from_the_middle),
        ),
        patch(beams.Beams, "new_interference", lambda *_: None),
    ),
    Ablation(
        "turning nulls to other senders",
        "packets",
        on_two_antennas("two stronger senders in turn", antennas.broadside, 6, senders_in_turn),
        patch(beams.Beams, "null_interference", lambda *_: None),
    ),
]
