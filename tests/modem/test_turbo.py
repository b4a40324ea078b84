"""The frame loop: how true its LLRs are, and how many rounds it spends."""

import numpy as np
import pytest

import otfsod
from otfsod import Grid
from otfsod._framing.decoder import FrameDecoder
from otfsod._receiver.equalisers.lmmse import Lmmse
from reference.air_format import WIDTHS, qam
from reference.trials import bursts, emulated, loss, payloads_of, receive, through_air
from reference.work import watch_rungs


@pytest.fixture
def rounds(monkeypatch):
    """Each decoder, with the LLRs that the equaliser made for each of its rounds."""
    given, latest, decode, equalise = {}, [None], FrameDecoder.decode, Lmmse._equalise

    def spy_on_equaliser(equaliser):
        equalise(equaliser)
        latest[0] = equaliser.llrs.copy()

    def spy(decoder, llrs, iterations):
        given.setdefault(decoder, []).append(latest[0])
        return decode(decoder, llrs, iterations)

    monkeypatch.setattr(Lmmse, "_equalise", spy_on_equaliser)
    monkeypatch.setattr(FrameDecoder, "decode", spy)
    return given


def hear(snr_db, **air):
    sent, samples = bursts(data_frames=3, **air)
    paths = otfsod.scenario("off-grid", Grid(), equal_magnitudes=True).paths()
    return sent, payloads_of(receive(emulated(samples, paths, snr_db)))


@pytest.mark.parametrize(
    ("constellation", "code", "snr_db"),
    [("qpsk", "ldpc-1/2", 2.8), ("16qam", "ldpc-3/4", 14), ("64qam", "ldpc-3/4", 20.5)],
)
def test_llrs_predict_their_error_rate_in_every_round(rounds, constellation, code, snr_db):
    sent, got = hear(snr_db, constellation=constellation, code=code)
    assert got == sent
    assert sum(map(len, rounds.values())) > len(rounds)
    width = WIDTHS[constellation]
    labels = np.arange(1 << width)[:, None] >> np.arange(width)[::-1] & 1
    points = qam(labels.ravel(), width)
    for decoder, given in rounds.items():
        payload = np.flatnonzero((given[0] != 0).all(axis=(1, 2)))
        symbols = decoder.symbols()[payload]
        bits = labels[np.abs(symbols[..., None] - points).argmin(axis=-1)]
        for llrs in (llrs[payload] for llrs in given):
            predicted = np.mean(1 / (1 + np.exp(np.minimum(np.abs(llrs), 50))))
            # Half a decibel moves the error rate by a quarter here.
            assert np.mean((llrs < 0) != bits) == pytest.approx(predicted, rel=0.25, abs=1e-3)


def test_an_easy_frame_costs_one_round(rounds):
    sent, got = hear(15, code="ldpc-1/2")
    assert got == sent
    assert [len(given) for given in rounds.values()] == [1, 1, 1]


def test_a_hopeless_frame_costs_few(rounds):
    assert hear(8, constellation="64qam", code="ldpc-3/4")[1] == []
    assert 3 <= sum(map(len, rounds.values())) <= 3 * 8


def test_a_fade_that_the_pilots_miss_is_followed():
    """This grid has only two pilot rows."""
    grid = Grid(128, 64, 16)
    channel = otfsod.scenario("ntn-tdl-c", grid, 1)
    air = {"code": "ldpc-1/2", "size": 300}
    assert loss(lambda n: channel.paths(0.047 * n), 15, 80, None, grid, **air) == 0


def test_a_kept_frame_gives_the_links_evm_and_not_that_of_frames_left_early():
    _, samples = bursts(code="ldpc-1/2", data_frames=4)
    heard = emulated(samples, otfsod.scenario("off-grid", Grid()).paths(), 15)
    assert receive(heard, keep_frame=True)[-1].evm_db == pytest.approx(-15, abs=1)


def test_a_burst_under_the_tail_of_the_last_is_decoded_on_the_residual(monkeypatch):
    attempts = watch_rungs(monkeypatch)
    sent, samples = bursts(count=2, code="ldpc-1/2")
    echoes = [(0, 9e3, 0.58), (14_000.3, -21e3, 0.58), (25_000.6, 30e3, 0.58)]
    assert payloads_of(receive(through_air(samples, np.random.default_rng(0), echoes, 8))) == sent
    assert sum(name != "quick turbo" for name, _ in attempts) < 5
