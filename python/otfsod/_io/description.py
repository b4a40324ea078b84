"""What our recordings say of their signal, so that it can be read with no options."""

import dataclasses
from typing import Any, NamedTuple

from otfsod._checks import real_number
from otfsod._grid import Grid
from otfsod._io.layout import warn

VERSION = 1


class Description(NamedTuple):
    """`audio_hz` is the signal's centre in real samples, and 0 for I and Q."""

    grid: Grid
    audio_hz: float = 0.0

    def as_dict(self) -> dict[str, Any]:
        fields = dataclasses.asdict(self.grid)
        return {"version": VERSION, **fields, "audio_hz": self.audio_hz}


def parse_description(name: str, fields: Any) -> Description | None:
    """One that cannot be used is only warned of, since the options can stand in for it."""
    try:
        if (version := fields["version"]) != VERSION:
            raise ValueError(f"it has version {version}, and this otfsod reads {VERSION}")
        grid = Grid(**{field.name: fields[field.name] for field in dataclasses.fields(Grid)})
        return Description(grid, real_number("audio_hz", fields["audio_hz"], 0))
    except (KeyError, TypeError, ValueError) as error:
        reason = error if isinstance(error, ValueError) else "it is damaged"
        warn(name, f"has a description of its grid that cannot be used: {reason}")
        return None
