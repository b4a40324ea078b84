"""Distortion, as told from noise: what the data suffer and the training frame does not."""

from otfsod._receiver.report import BurstReport

# The data's SNR reads up to 1.5 dB low on a clean link, and is not to be trusted above 30 dB.
_FAR_WORSE_DB, _HIGHEST_DB = 3.0, 30.0

ADVICE = "An amplifier may be compressing: lower the transmitter's gain, and then the receiver's."


def is_distorted(report: BurstReport) -> bool:
    """Whether the data are far worse than the SNR. False if that was not measured."""
    data_snr_db = report.data_snr_db
    return data_snr_db is not None and data_snr_db < min(report.snr_db - _FAR_WORSE_DB, _HIGHEST_DB)


def distortion_in_words(report: BurstReport) -> str:
    return (
        f"The SNR is {report.snr_db:.1f} dB, but the data get only {report.data_snr_db:.1f} dB. "
        + ADVICE
    )


def distortion_of(report: BurstReport) -> float:
    """Its power against the signal's."""
    if report.data_snr_db is None:
        return 0.0
    return max(10 ** (-report.data_snr_db / 10) - 10 ** (-report.snr_db / 10), 0.0)
