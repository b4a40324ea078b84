"""A live receiver that is behind spends less on hopeless frames before it drops samples."""

from dataclasses import dataclass

import numpy as np

from otfsod import Grid, Receiver
from otfsod._io.backlog import Backlog
from otfsod._link.pacing import Lag
from otfsod_cli.support.reception import Reception
from reference import link
from reference.trials import bursts, payloads_of, through_air
from reference.work import rounds_in, watch_rungs

PATHS = [(0, 9e3, 0.6), (7.3, -21e3, 0.6), (15.6, 30e3, 0.53)]


@dataclass
class Live:
    """An endpoint whose samples have all come before the first is read."""

    samples: np.ndarray
    antennas: int = 1

    def open_source(self, choice):
        backlog = Backlog()
        for chunk in np.array_split(self.samples, 100):
            backlog.put(chunk)
        backlog.end()
        return backlog, Grid()


def test_hopeless_frames_cost_less_only_while_samples_pile_up(monkeypatch):
    attempts = watch_rungs(monkeypatch)
    # Other threads would meet the backlog at no fixed length.
    monkeypatch.setattr("otfsod_cli.support.reception._threads", lambda: 1)
    _, samples = bursts(code="ldpc-1/2", data_frames=3)
    heard = through_air(samples, np.random.default_rng(0), PATHS, 0.9)
    spent = []
    for waiting in (0, 4_000_000):
        stream = np.concatenate([heard, np.zeros(waiting, np.complex64)])
        with Reception(Live(stream), None, 500e3, False) as reception:
            assert not [packet for results in reception for packet in payloads_of(results)]
            assert reception.source.dropped == 0
        spent.append(rounds_in(attempts))
        attempts.clear()
    assert 0 < spent[1] < 0.7 * spent[0]


def test_frames_with_margin_lose_nothing_by_it():
    sent, samples = bursts(code="ldpc-1/2", data_frames=3)
    receiver = Receiver()
    receiver._hurry(True)
    heard = through_air(samples, np.random.default_rng(1), PATHS, 4.3)
    assert payloads_of(receiver.process(heard) + receiver.flush()) == sent


def test_a_frame_gets_three_rounds_on_all_its_rungs_together(monkeypatch):
    """The training frame promises a margin that the data do not have."""
    attempts, rng = watch_rungs(monkeypatch), np.random.default_rng(2)
    heard = through_air(bursts(code="ldpc-1/2", data_frames=4)[1], rng, PATHS, 20)
    heard[70_000:] += link.noise(rng, heard.size - 70_000, 0.15)
    receiver = Receiver()
    receiver._hurry(True)
    assert payloads_of(receiver.process(heard) + receiver.flush()) == []
    assert 4 <= rounds_in(attempts) <= 4 * 3


def test_a_link_hurries_before_it_skips():
    lag, states = Lag(), []
    for _ in range(30):
        lag.add(0.01, 0.02)
        states.append((lag.behind, lag.skipping))
    assert list(dict.fromkeys(states)) == [(False, False), (True, False), (True, True)]
