"""Frames with margin take little work. The work is counted, not timed."""

import numpy as np
import pytest

import otfsod
from otfsod import Grid, Impairments
from otfsod._receiver.equalisers.symbol_rate import _SymbolRate
from otfsod._receiver.stream.history import History
from reference.trials import bursts, loss, payloads_of, receive, through_air
from reference.work import watch_rungs

HARSH = Impairments.harsh()


@pytest.fixture
def updates(monkeypatch):
    """The frames that the quick equalisers have tracked."""
    tracked, train = [], _SymbolRate.train
    monkeypatch.setattr(_SymbolRate, "train", lambda *arguments: tracked.append(train(*arguments)))
    return tracked


def drawn(name, **options):
    return lambda seed: otfsod.scenario(name, Grid(), seed, **options).paths()


def test_echoes_at_one_doppler_seldom_need_the_turbo_equaliser(monkeypatch):
    attempts = watch_rungs(monkeypatch)
    assert loss(drawn("room"), 22, 6, HARSH, constellation="16qam", code="ldpc-1/2") == 0
    assert sum("one-tap" in name and outcome.passed for name, outcome in attempts) >= 50
    assert sum("turbo" in name for name, _ in attempts) <= 6


def test_steady_paths_go_mostly_untracked_and_never_pass_for_fading(updates, monkeypatch):
    attempts = watch_rungs(monkeypatch)
    assert loss(drawn("off-grid"), 15, 6, code="ldpc-1/2", data_frames=40) == 0
    assert "any fading" not in dict(attempts)
    assert 0 < len(updates) < 240 / 4


def test_most_frames_go_untracked_in_phase_noise_too(updates):
    assert loss(drawn("drifting"), 15, 8, HARSH, code="ldpc-1/2", data_frames=30) == 0
    assert 0 < len(updates) < 240 / 2


@pytest.mark.parametrize("echoes", [[(0, 9e3, 1)], [(0, 9e3, 0.8), (7.3, -21e3, 0.6)]])
def test_a_change_during_skipped_updates_loses_nothing(echoes):
    """In the seventh frame the carrier begins to run away, at 7 kHz a second: the most that a
    low satellite gives at 20 GHz."""
    sent, samples = bursts(code="ldpc-1/2", data_frames=14)
    heard = through_air(samples, np.random.default_rng(0), echoes, 15)
    since_s = np.maximum(np.arange(heard.size) / 15.36e6 - 7.2 * Grid().frame_duration, 0)
    assert payloads_of(receive(heard * np.exp(1j * np.pi * 7e3 * since_s**2))) == sent


def test_a_page_that_is_used_again_shows_nothing_from_before_a_break():
    history, out = History(), np.empty(300, np.complex64)
    history.append(np.ones(1000, np.complex64))
    history.forget_all()
    history.append(np.full(100, 2, np.complex64))
    assert history.read(900, out).tolist() == [0] * 100 + [2] * 100 + [0] * 100
    assert not history.read(600, out).any()
