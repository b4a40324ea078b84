"""From a radio's samples to packets: acquire, resample, estimate, detect and track, decode."""
