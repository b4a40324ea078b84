"""Where on the ground the satellites make their signals arrive together, if anywhere."""

from otfsod._checks import one_of, real_number

ALIGNMENTS = ("terminal", "beam", "none")

# The edge of a beam 50 km wide.
_DEFAULT_BEAM_OFFSET_M = 25e3
_MAX_BEAM_OFFSET_M = 1000e3


def aim_offset(
    alignment: str, beam_offset_m: float | None, max_delay_s: float | None
) -> float | None:
    """Metres from the terminal to the place of alignment. None if there is no such place."""
    if one_of("alignment", alignment, ALIGNMENTS) == "beam":
        offset = _DEFAULT_BEAM_OFFSET_M if beam_offset_m is None else beam_offset_m
        return real_number("beam_offset_m", offset, -_MAX_BEAM_OFFSET_M, _MAX_BEAM_OFFSET_M)
    if beam_offset_m is not None:
        raise ValueError(f"beam_offset_m needs the alignment 'beam', but that is {alignment!r}")
    if alignment == "terminal":
        return 0.0
    if max_delay_s is not None:
        raise ValueError(
            "max_delay_s cannot go with the alignment 'none', where the distances fix the delays"
        )
    return None
