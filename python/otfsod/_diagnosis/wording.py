"""A finding in words."""

from collections.abc import Callable
from typing import Any

from otfsod._diagnosis import distortion
from otfsod._diagnosis.case import Finding
from otfsod._grid import OCCUPIED_WIDTH, PRESETS, Grid
from otfsod._units import hertz

# These say what was seen. Every other kind is a cause that was measured.
OBSERVATIONS = ("noise", "other-signal", "no-header", "bursts-missing", "unexplained")

Evidence = dict[str, Any]


def _grid(fields: dict[str, Any], as_flags: bool) -> str:
    grid = Grid(**fields)
    width_hz = float(f"{OCCUPIED_WIDTH * grid.symbol_rate:.7g}")
    for name, preset in PRESETS.items():
        if grid == preset.grid:
            return f"--preset {name}" if as_flags else f"Grid.for_preset({name!r})"
    if grid == Grid():
        return "the default grid"
    if 100 <= width_hz <= 1e9 and grid == Grid.for_bandwidth(width_hz):
        return f"--bandwidth {width_hz:.7g}" if as_flags else f"Grid.for_bandwidth({width_hz:.7g})"
    if as_flags:
        return " ".join(_setting(name, value, True) for name, value in fields.items())
    return f"Grid({', '.join(f'{value:.10g}' for value in fields.values())})"


def _setting(name: str, value: Any, as_flags: bool) -> str:
    if name == "grid":
        return _grid(value, as_flags)
    if isinstance(value, float):
        value = f"{value / 1e6:.10g}e6" if value >= 1e6 else f"{value:.10g}"
    flag = name.replace("_", "-")
    if not as_flags:
        return "the samples conjugated" if name == "swap_iq" else f"{name}={value}"
    if name == "front_end":
        return "--front-end" if value else "--no-front-end"
    if name == "swap_iq":
        return "--swap-iq" if value else "no --swap-iq"
    return f"--{flag} {value}"


def _too_weak(e: Evidence) -> str:
    what = f"{e['mode']} needs" if e["mode"] else "even a header needs"
    remedy = "Choose a slower mode, or raise the signal" if e["mode"] else "Raise the signal"
    return (
        f"The signal is too weak: its SNR is {e['snr_db']:.1f} dB, and {what} about "
        f"{e['needed_db']:.1f} dB on this channel. {remedy}"
    )


def _distortion(e: Evidence) -> str:
    seen = (
        f"The signal is distorted: its SNR is {e['snr_db']:.1f} dB, but the data get only "
        f"{e['data_snr_db']:.1f} dB"
    )
    if e["peaks_flattened"]:
        return f"{seen}, and their peaks are flattened. {distortion.ADVICE[:-1]}"
    return f"{seen}. {distortion.ADVICE} If that does not help, an oscillator may be noisy"


def _multipath(e: Evidence) -> str:
    spread_hz = e["doppler_spread_hz"]
    channel = f"fading {hertz(spread_hz, '.3g')} wide" if spread_hz else f"{e['paths']} paths"
    return (
        f"The channel is too harsh for the mode: the SNR is {e['snr_db']:.1f} dB, but with "
        f"{channel} the data get {e['data_snr_db']:.1f} dB. Choose a slower mode"
    )


def _cut_short(e: Evidence) -> str:
    what = "The samples end early" if e["samples_end"] else "The signal stops within a burst"
    if e["frames"] is None:
        return f"{what}: before the first data frame of a burst is over"
    return f"{what}: after {e['frames_heard']} of a burst's {e['frames']} data frames"


def _gap(e: Evidence) -> str:
    what = "missing from" if e["lost_s"] > 0 else "too many in"
    return (
        f"The samples have a gap: {abs(e['lost_s']):.3g} s of them are {what} a burst, by its "
        f"frame {e['frame']}. A radio or a sound card may be dropping them: lower the rate"
    )


def _level_change(e: Evidence) -> str:
    where = "as a burst begins" if e["at_start"] else "within a burst"
    return f"The level changes by {e['change_db']:+.0f} dB {where}. Switch off any AGC"


def _other_signal(e: Evidence) -> str:
    period = f"It repeats every {e['period_s']:.4g} s" if e["period_s"] else "Nothing in it repeats"
    return (
        f"There is a signal about {hertz(e['width_hz'], '.2g')} wide at "
        f"{hertz(e['centre_hz'], '+.3g')}, {e['level_db']:.0f} dB over the noise, in which no "
        f"training frame of this grid was found. {period}. The cause was not measured"
    )


def _unexplained(e: Evidence) -> str:
    seen = (
        f"A burst of {e['mode']} failed at an SNR of {e['snr_db']:.1f} dB" if e else "Bursts failed"
    )
    return (
        f"{seen}, and no cause could be measured. `otfsod inspect` shows the paths and the spectrum"
    )


_WORDS: dict[str, Callable[[Evidence], str]] = {
    "later-format": lambda e: f"The air format is not one that this otfsod reads: {e['header']}",
    "silence": lambda e: (
        "There is no signal: every sample is zero" if e["samples"] else "There were no samples"
    ),
    "not-numbers": lambda e: (
        f"{e['share']:.0%} of the samples are NaN, infinite or absurdly large. The format is "
        "probably wrong, or this is not a recording"
    ),
    "wrong-format": lambda _: "The sample format is wrong",
    "swapped-iq": lambda _: "I and Q are the wrong way round, or the spectrum is inverted",
    "wrong-rate": lambda _: "The sample rate is wrong, or else the transmitter's spacing differs",
    "wrong-grid": lambda _: "The transmitter uses another grid",
    "offset": lambda e: f"The signal is {hertz(e['offset_hz'], '+.4g')} off, beyond the search",
    "front-end-off": lambda _: "There is interference, and the front end is off",
    "front-end-harms": lambda _: "The front end takes part of this signal for interference",
    "delay-spread": lambda e: f"The signal's arrivals are {e['spread_s']:.3g} s apart",
    "carrier": lambda e: (
        "There is no signal, or it is swamped: most of the power is "
        + (f"a carrier at {hertz(e['frequency_hz'], '+.4g')}" if e["frequency_hz"] else "DC")
    ),
    "real-samples": lambda _: "The samples are real: Q is missing, or is a copy of I",
    "clipping": lambda e: (
        f"The input is clipping: {e['share']:.0%} of its values are at the limit. Lower the gain"
    ),
    "too-few-bits": lambda e: (
        f"The level is too low for the converter: its RMS is {e['steps_rms']:.1f} steps. Raise the "
        "receiver's gain"
    ),
    "too-short": lambda e: f"That is too short: a burst lasts at least {e['least_s']:.3g} s",
    "too-weak": _too_weak,
    "distortion": _distortion,
    "multipath": _multipath,
    "cut-short": _cut_short,
    "gap": _gap,
    "frequency-change": lambda e: (
        f"The carrier moves by {hertz(e['change_hz'], '+.3g')} from one frame to the next, which "
        "is more than the receiver follows. Is a radio being retuned?"
    ),
    "level-change": _level_change,
    "interference": lambda e: (
        f"Something else comes on during bursts, at {e['level_db']:+.0f} dB against the signal, "
        f"though the SNR is {e['snr_db']:.1f} dB before it"
    ),
    "noise": lambda e: (
        "Nothing stands out of the noise, so there is no signal, or it is too weak to be seen. "
        "Check the frequency, the gain and the cable"
    ),
    "other-signal": _other_signal,
    "no-header": lambda e: (
        f"There is a training frame with this grid's period, at an SNR of {e['snr_db']:.0f} dB or "
        "more, but no header could be read after it. The cause was not measured"
    ),
    "bursts-missing": lambda _: (
        "The bursts that were found are good, and the rest were not found: the samples begin "
        "late, end early or have gaps, or the signal comes and goes"
    ),
    "unexplained": _unexplained,
}


def in_words(finding: Finding, as_flags: bool) -> str:
    """Remedies are named as a command's flags, or as a receiver's arguments."""
    text = _WORDS[finding.kind](finding.evidence)
    if remedy := finding.evidence.get("remedy"):
        settings = (_setting(name, value, as_flags) for name, value in remedy.items())
        text += f": it decodes with {' and '.join(settings)}"
    return text if text.endswith("?") else text + "."
