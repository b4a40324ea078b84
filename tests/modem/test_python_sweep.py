"""`otfsod.sweep`, and a user's own code in it."""

import functools
import json
import math
import sys

import numpy as np
import pandas
import pytest

import otfsod
from otfsod import Grid, Path, PhysicalPath
from reference.link import awgn_bit_error_rate

SMALL = Grid(64, 16, 8)


def sweep(metric="ber", **settings):
    usual = {"over": {"snr_db": [6]}, "trials": 3, "workers": 1, "references": False}
    return otfsod.sweep(metric, **usual | {"grid": SMALL} | settings)


def means(*arguments, **settings):
    return [row["mean"] for row in sweep(*arguments, **settings)]


def test_pandas_takes_the_table_and_it_draws(tmp_path):
    result = sweep(over={"snr_db": np.arange(0, 9, 4)}, compare={"detector": ("soft", "mp")})
    table = pandas.DataFrame(result).pivot(index="value", columns="curve", values="mean")
    assert (list(table.index), list(table.columns)) == ([0, 4, 8], ["mp", "soft"])
    axes = result.plot(tmp_path / "curves.svg")
    assert [text.get_text() for text in axes.get_legend().texts] == ["soft", "mp"]
    assert "<svg" in (tmp_path / "curves.svg").read_text()


def whole_signature(
    received, paths, grid, noise_var, method, constellation, iterations, *, preceded_by
):
    given = received, paths, grid, noise_var, method, constellation, iterations
    return otfsod.detect(*given, preceded_by=preceded_by)


def part(name, *given, **options):
    return getattr(otfsod.detect(*given, **options), name)


@pytest.mark.parametrize(
    "detector",
    [
        otfsod.detect,
        whole_signature,
        lambda *given, constellation: otfsod.detect(*given, constellation=constellation),
        *(functools.partial(part, name) for name in ("bits", "llrs", "symbols")),
    ],
)
def test_our_detector_in_a_users_wrapping_gives_our_curve(detector):
    ours, theirs = means(compare={"detector": ["soft", detector]}, constellation="16qam")
    assert theirs == pytest.approx(ours, rel=0.02) and ours > 0.01


@pytest.mark.parametrize("metric", ["nmse", "ber", "per"])
def test_a_users_estimator_stands_for_ours(metric):
    estimators = ["joint", otfsod.estimate, lambda received, training: [Path(0, 0)]]
    ours, same, poor = means(metric, compare={"estimator": estimators}, packet_bytes=20)
    assert same == ours < poor


def test_a_users_channel_model_takes_options_of_its_own():
    def weakened(grid, rng, *, gain_db):
        return [PhysicalPath(1e-9, rng.uniform(-2e4, 2e4), gain_db)]

    rates = means(scenario=weakened, over={"gain_db": [-12, -9]}, snr_db=15, trials=10)
    assert rates == pytest.approx([awgn_bit_error_rate(10**x) for x in (0.3, 0.6)], rel=0.15)


class SingleCarrier:
    def __init__(self, scale=1):
        self.scale = scale

    def modulate(self, symbols, grid):
        return self.scale * symbols

    def equalise(self, received, paths, grid, noise_var):
        return received, noise_var


def test_a_users_waveform_gets_the_noise_and_the_code():
    link = {"waveform": SingleCarrier(), "scenario": "awgn", "trials": 10}
    assert means(**link) == pytest.approx([awgn_bit_error_rate(10**0.6)], rel=0.15)
    coded = {"code": "ldpc-1/2", "packet_bytes": 90, "over": {"snr_db": [-1, 3]}}
    assert means("per", **link, **coded) == [1, 0]


@pytest.mark.parametrize(("metric", "bits"), [("ber", 4), ("per", 2)])
def test_eb_n0_counts_the_information_bits_of_a_symbol(metric, bits):
    gain_db = 10 * np.log10(bits)
    link = {"constellation": "16qam", "code": "ldpc-1/2", "packet_bytes": 50, "estimator": "true"}
    by_bit = means(metric, over={"ebn0_db": [5.5]}, **link)
    assert by_bit == pytest.approx(means(metric, over={"snr_db": [5.5 + gain_db]}, **link), 0.01)
    assert 0 < by_bit[0] < 1


def test_each_frames_own_estimate_follows_what_the_training_frame_cannot(caplog):
    link = {"scenario": "eva", "speed_kmh": 500, "carrier_hz": 4e9, "grid": Grid(), "trials": 2}
    link |= {"over": {"snr_db": [15]}}
    own = means(compare={"estimator": ["receiver", "embedded-pilot"]}, **link)
    assert max(own) < 0.01 and not caplog.text
    assert means(**link)[0] > 0.3 and "outruns its training frame" in caplog.text


@pytest.mark.parametrize("scenario", ["a", "off-grid", "room"])
def test_a_steady_channel_is_not_said_to_outrun_anything(scenario, caplog):
    sweep(scenario=scenario, trials=1, grid=Grid())
    assert not caplog.text


def test_the_receivers_bit_errors_are_those_of_plain_noise():
    (rate,) = means(estimator="receiver", scenario="awgn", grid=Grid(), data_frames=2, trials=1)
    assert rate == pytest.approx(awgn_bit_error_rate(10**0.6), rel=0.1)


def test_a_point_without_errors_says_why_its_interval_is_wide():
    text = str(sweep(scenario="awgn", over={"snr_db": [30]}, trials=10))
    assert "No errors in 17,920 bits" in text and "25.9% are bad" in text
    assert "*" not in str(sweep())


def scaled_noise(factor):
    return lambda y, paths, grid, noise_var: otfsod.detect(y, paths, grid, factor * noise_var)


def test_workers_run_lambdas_and_keep_two_of_them_apart():
    curves = {"detector": [scaled_noise(1), scaled_noise(100)]}
    alone = means(compare=curves)
    assert means(compare=curves, workers=2) == alone and alone[0] < alone[1]


def test_a_file_resumes_for_the_same_code_and_not_for_other_code(tmp_path):
    file = tmp_path / "curves.csv"
    sweep(detector=scaled_noise(2), output=file)
    assert sweep(detector=scaled_noise(2), output=file, trials=1)[0]["trials"] == 3
    with pytest.raises(ValueError, match="other settings \\(detector <lambda>#"):
        sweep(detector=scaled_noise(3), output=file)


def test_a_saved_file_causes_no_import(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "planted.py").write_text("detect = None")
    file = tmp_path / "curves.csv"
    sweep(output=file)
    file.write_text(file.read_text().replace('""soft""', '""planted:detect""'))
    with pytest.raises(ValueError, match="other settings"):
        sweep(output=file)
    assert "planted" not in sys.modules


@pytest.mark.parametrize("workers", [1, 2])
def test_a_fault_in_a_users_code_is_reported_as_theirs(workers):
    def faulty(*given):
        return 1 / 0

    place = f"test_python_sweep.py, line {faulty.__code__.co_firstlineno + 1}"
    with pytest.raises(ValueError, match=f"your detector faulty raised ZeroDiv.*{place}"):
        sweep(detector=faulty, workers=workers)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"detector": lambda *_: None}, "your detector <lambda> gave .* NoneType"),
        ({"detector": lambda *_: np.zeros(5)}, "5 values, but a qpsk frame has 1792 bits"),
        ({"detector": lambda *_: [math.nan]}, "NaN"),
        ({"detector": lambda received: 0}, "your detector <lambda> raised TypeError"),
        ({"detector": 7}, "must be a name or a function"),
        ({"detector": "no_such_module:f"}, "importing your detector .* ModuleNotFoundError"),
        ({"estimator": lambda *_: [1]}, "your estimator .* only Path"),
        ({"scenario": lambda *_: []}, "your scenario .* no paths"),
        ({"waveform": SingleCarrier(8)}, "64 times the symbols' energy"),
        ({"waveform": SingleCarrier}, "must be an instance"),
        ({"waveform": "ofdm", "ofdm_spacing_hz": 1}, "ofdm_spacing_hz is 1"),
        ({"waveform": "ofdm", "detector": otfsod.detect}, "detect has no part in the ber of ofdm"),
        ({"waveform": "ofdm", "adc_bits": 8}, "need the whole receiver"),
        ({"over": {"snr_db": 5}}, "list of values"),
        ({"over": {"snr_db": [1], "seed": [1]}}, "must have one"),
        ({"over": [1, 2]}, "must be a dict"),
        ({"iterations": [1, 2]}, "lists go in over or compare"),
        ({"colour": 1}, "no option colour"),
        ({"ebn0_db": 3}, "ebn0_db sets the SNR"),
        ({"scenario": "eva", "speed_kmh": 100}, "give both"),
        ({"trials": 0}, "trials is 0"),
    ],
)
def test_what_is_unusable_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        sweep(**settings)


def test_settings_that_are_not_used_stay_out_of_the_file():
    assert not {"waveform", "ebn0_db", "pilot_db"} & set(sweep()[0]["settings"])
    assert "ofdm" not in json.dumps(sweep()[0]["settings"])
