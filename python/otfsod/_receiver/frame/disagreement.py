"""Whether arrivals that decoded together carry the very same frame.

Two packets that differ in one byte give frames that differ in a few bits in a hundred, which no
correlation shows. But once the decoded frame is subtracted, those bits leave large errors against
its signs, and so skew the errors.
"""

import numpy as np

from otfsod._checks import Samples
from otfsod._receiver.equalisers.interface import Frame
from otfsod._receiver.equalisers.known_frame import without_frame
from otfsod._waveform.zak import dzt

# Noise has no skew, to within so many deviations.
_SIGMAS = 5.0


def arrivals_disagree(frame: Frame, symbols: Samples) -> bool:
    """This trains the channel model, so the attempt must be begun again."""
    (branches, rest), rows = without_frame(frame, symbols)[0], frame.beams.grid.data_rows
    sent = symbols[:rows]
    signs = np.sign(sent.view(np.float32))
    for branch in branches:
        heard, left = (
            dzt(branch.strongest_path(stream, frame.number, branches.correction), branches.grid)
            for stream in (branches.stream, rest)
        )
        gain = np.vdot(sent, heard[:rows] - left[:rows]) / np.vdot(sent, sent)
        errors = (left[:rows] * gain.conj()).view(np.float32) * signs
        errors = (errors - errors.mean()) / (errors.std() or 1)
        skews = errors * (errors * errors - 3)
        if skews.sum() < -_SIGMAS * np.linalg.norm(skews):
            return True
    return False
