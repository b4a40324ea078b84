"""The options that describe a channel, shared by the commands that emulate one."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any

import click

from otfsod._channels.impairments import Impairments
from otfsod._channels.scenarios import SCENARIOS, option_names
from otfsod._channels.traffic import Traffic
from otfsod._framing.field import CODES
from otfsod._grid import Grid
from otfsod._io.layout import log
from otfsod._simulation.settings import Settings, stored_directions
from otfsod_cli.support.grid_options import was_given
from otfsod_cli.support.options import Command

_FILE = click.Path(exists=True, dir_okay=False)

_SCENARIO_OPTIONS: dict[str, tuple[Any, str]] = {
    "paths": (_FILE, "A text file of paths: delay in s, Doppler in Hz, gain in dB."),
    "path_count": (int, "How many paths."),
    "max_delay_s": (float, "The longest delay."),
    "max_doppler_hz": (float, "The largest Doppler shift, either way."),
    "speed_kmh": (float, "With --carrier-hz, in place of --max-doppler-hz."),
    "equal_magnitudes": (bool, "Fixed magnitudes in place of Rayleigh gains."),
    "unit_power": (bool, "Scale each channel to unit total power."),
    "delay_spread_s": (float, "The scale of the echoes' delays."),
    "decay_s": (float, "The time in which the echoes die by 60 dB."),
    "doppler_spread_hz": (float, "Two standard deviations of each path's Doppler."),
    "doppler_shift_hz": (float, "A Doppler shift common to all taps."),
    "satellites": (int, "How many satellites serve at once."),
    "carrier_hz": (float, "The carrier frequency."),
    "latitude_deg": (float, "Of the ground station, north positive."),
    "longitude_deg": (float, "Of the ground station, east positive."),
    "min_elevation_deg": (float, "Satellites serve above this."),
    "start_s": (float, "Begin this long after the first satellite rises."),
    "tle": (_FILE, "A file of element sets: two-line, three-line or OMM."),
    "after_utc": (str, "Take the first pass of the TLEs after this ISO 8601 time."),
    "altitude_m": (float, "Of the circular orbit."),
    "heading_deg": (float, "Of the circular orbit, clockwise from north."),
    "peak_elevation_deg": (float, "Of the circular orbit."),
    "spacing_deg": (float, "Between satellites on the circular orbit."),
    "alignment": (str, "Where the satellites' signals arrive together: terminal, beam or none."),
    "beam_offset_m": (float, "From the beam's centre to the terminal."),
}
_IMPLIED_SCENARIOS = {"paths": "file", "tle": "pass"}

_IMPAIRMENT_OPTIONS: dict[str, tuple[Any, str]] = {
    "carrier_offset_hz": (float, "A frequency offset common to all paths."),
    "clock_error_ppm": (float, "How fast the receiver's sample clock runs."),
    "doppler_rate_hz_per_s": (float, "How fast the common offset moves."),
    "phase_noise_linewidth_hz": (float, "The oscillators' joint 3 dB linewidth."),
    "iq_gain_db": (float, "The Q branch's gain error."),
    "iq_phase_deg": (float, "The Q branch's phase error."),
    "dc_offset_db": (float, "The power of a DC offset, against the signal's."),
    "adc_bits": (int, "Round I and Q to this many bits."),
    "interferer_db": (float, "The power of each signal in the band, against ours."),
    "interferer_count": (int, "How many such signals.  [default: 1]"),
    "interferer_hz": (float, "The first one's frequency.  [default: at random]"),
    "interferer_bandwidth_hz": (float, "Makes each a band of noise.  [default: 0, a carrier]"),
    "interferer_drift_hz_per_s": (float, "How fast each moves."),
    "interferer_start_s": (float, "When they come on."),
    "pulse_db": (float, "The power of pulses of noise, against the signal's."),
    "pulse_width_s": (float, "The length of each.  [default: 20e-6]"),
    "pulse_duty": (float, "Their share of the time.  [default: 0.02]"),
    "neighbour_db": (float, "The power of a signal beside the band, against ours."),
    "neighbour_edge_hz": (float, "Where it begins; negative for below.  [default: 5.3e6]"),
    "tx_leak_db": (float, "The transmitter's carrier leak, in dBc."),
    "tx_mute_s": (float, "How much of each burst's start is lost."),
    "tx_ramp_s": (float, "How long each burst then takes to rise."),
    "gain_step_db": (float, "A step in the receiver's gain."),
    "dc_step_db": (float, "The power of a step in DC, against the signal's."),
    "step_period_s": (float, "The time from a step to its reverse.  [default: 0.02]"),
}
_TRAFFIC_OPTIONS: dict[str, tuple[Any, str]] = {
    "senders": (int, "Ours, and others that start within a frame after each of its bursts."),
    "load": (float, "How many other bursts, at random times, are on the air on average."),
    "sender_spread_db": (float, "The others' levels lie within this of ours.  [default: 0]"),
    "sender_code": (click.Choice(list(CODES), False), "Theirs, with QPSK.  [default: ldpc-1/10]"),
    "sender_data_frames": (int, "In each of their bursts.  [default: 4]"),
}


class _Directions(click.ParamType):
    name = "degrees"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return stored_directions(_flag(param.name if param and param.name else self.name), value)


ARRAY_OPTIONS: dict[str, tuple[Any, str]] = {
    "antennas": (int, "How many receiving antennas stand in a line."),
    "antenna_spacing": (float, "Between them, in wavelengths."),
    "path_deg": (
        _Directions(),
        "Each path's direction from broadside, as in 0,30.  [default: at random]",
    ),
    "interferer_deg": (_Directions(), "Each interferer's direction.  [default: at random]"),
    "independent_fading": (bool, "The antennas fade independently, and paths have no direction."),
}
_LEVELS_NEEDED = {
    "antenna_": ("antennas",),
    "path_deg": ("antennas",),
    "interferer_deg": ("antennas",),
    "independent_": ("antennas",),
    "sender_": ("senders", "load"),
    "interferer_": ("interferer_db",),
    "pulse_": ("pulse_db",),
    "neighbour_": ("neighbour_db",),
    "step_": ("gain_step_db", "dc_step_db"),
}
# How --harsh's figures go with the symbol rate.
_HARSH_POWERS = {"carrier_offset_hz": 1, "phase_noise_linewidth_hz": 1, "doppler_rate_hz_per_s": 2}


def scenario_options(default: str) -> Callable[[Command], Command]:
    """Adds --scenario and its options. Passes `scenario_name`, and those given as `settings`.

    The channel is then `scenario(scenario_name, grid, seed, **settings)`.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_scenario(*arguments: Any, scenario: str | None, **options: Any) -> Any:
            settings = _take_given(options, _SCENARIO_OPTIONS)
            implied = (name for key, name in _IMPLIED_SCENARIOS.items() if key in settings)
            name = scenario or next(implied, default)
            for key in settings:
                if key not in option_names(name):
                    raise ValueError(
                        f"{_flag(key)} does not apply to scenario {name}, only to: {_users(key)}"
                    )
            return command(*arguments, scenario_name=name, settings=settings, **options)

        for key, (kind, text) in reversed(_SCENARIO_OPTIONS.items()):
            _add_option(with_scenario, key, kind, f"{text} ({_users(key)})")
        return click.option(
            "--scenario",
            type=click.Choice(list(SCENARIOS), case_sensitive=False),
            metavar="NAME",
            help=f"The channel: {', '.join(SCENARIOS)}.  [default: {default}]",
        )(with_scenario)

    return decorate


def impairment_options(command: Command) -> Command:
    """Adds --harsh and an option for each field of Impairments, and passes `impairments`."""

    @functools.wraps(command)
    def with_impairments(*arguments: Any, harsh: bool, **options: Any) -> Any:
        given = _take_given(options, _IMPAIRMENT_OPTIONS)
        impairments = dataclasses.replace(Impairments.harsh() if harsh else Impairments(), **given)
        return command(*arguments, impairments=impairments, **options)

    for key, (kind, text) in reversed(_IMPAIRMENT_OPTIONS.items()):
        _add_option(with_impairments, key, kind, text)
    return click.option(
        "--harsh",
        is_flag=True,
        help="Turn on the faults from --carrier-offset-hz to --adc-bits. Each can still be set.",
    )(with_impairments)


def traffic_options(command: Command) -> Command:
    """Adds the options for other senders, and passes `traffic`, which is None without any."""

    @functools.wraps(command)
    def with_traffic(*arguments: Any, **options: Any) -> Any:
        given = _take_given(options, _TRAFFIC_OPTIONS)
        traffic = Traffic(**{key.removeprefix("sender_"): value for key, value in given.items()})
        has_others = traffic.senders > 1 or traffic.load
        return command(*arguments, traffic=traffic if has_others else None, **options)

    for key, (kind, text) in reversed(_TRAFFIC_OPTIONS.items()):
        _add_option(with_traffic, key, kind, text)
    return with_traffic


def array_options(command: Command) -> Command:
    """Adds the options for several antennas, and passes `array`, which is None for one."""

    @functools.wraps(command)
    def with_array(*arguments: Any, **options: Any) -> Any:
        array = Settings("per", **_take_given(options, ARRAY_OPTIONS)).array
        return command(*arguments, array=array, **options)

    for key, (kind, text) in reversed(ARRAY_OPTIONS.items()):
        _add_option(with_array, key, kind, text)
    return with_array


def warn_of_idle_options(swept: Collection[str] = ()) -> None:
    """Those that were given, and do nothing without a level that was not."""
    for prefix, levels in _LEVELS_NEEDED.items():
        keys = (*_IMPAIRMENT_OPTIONS, *_TRAFFIC_OPTIONS, *ARRAY_OPTIONS)
        details = (key for key in keys if key.startswith(prefix) and key not in levels)
        idle = [_flag(key) for key in details if was_given(key) or key in swept]
        if idle and not any(was_given(level) or level in swept for level in levels):
            needed = " or ".join(map(_flag, levels))
            log.warning("Without %s there is nothing for %s to set.", needed, " and ".join(idle))


def fitted_to_rate(
    name: str, settings: dict[str, Any], impairments: Impairments, grid: Grid, rate: float
) -> tuple[dict[str, Any], Impairments]:
    """The defaults are for the default grid. Those beyond `rate` shrink with the signal."""
    scale = grid.symbol_rate / Grid().symbol_rate
    changes: dict[str, Any] = {}
    if abs(impairments.carrier_offset_hz) > rate / 2 and not was_given("carrier_offset_hz"):
        changes = {key: scale**power for key, power in _HARSH_POWERS.items()}
    if impairments.neighbour_db is not None and abs(impairments.neighbour_edge_hz) >= rate / 2:
        changes["neighbour_edge_hz"] = scale
    changes = {k: getattr(impairments, k) * f for k, f in changes.items() if not was_given(k)}
    impairments = dataclasses.replace(impairments, **changes)
    shift = inspect.signature(SCENARIOS[name]).parameters.get("doppler_shift_hz")
    if shift and shift.name not in settings and shift.default > grid.symbol_rate / 2:
        changes[shift.name] = shift.default * scale
        settings = settings | {shift.name: changes[shift.name]}
    if changes:
        scaled = ", ".join(f"{_flag(key)} {value:.3g}" for key, value in changes.items())
        log.info("to suit this narrow signal, these defaults are scaled down: %s.", scaled)
    return settings, impairments


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _users(key: str) -> str:
    return ", ".join(name for name in SCENARIOS if key in option_names(name))


def _add_option(command: Command, key: str, kind: Any, text: str) -> None:
    form: dict[str, Any] = {"is_flag": True} if kind is bool else {"type": kind}
    click.option(_flag(key), default=None, help=text, **form)(command)


def _take_given(options: dict[str, Any], table: dict[str, Any]) -> dict[str, Any]:
    taken = {key: options.pop(key) for key in table}
    return {key: value for key, value in taken.items() if value is not None and value is not False}
