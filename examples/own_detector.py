"""Your own detector beside ours: a matched filter. It writes own_detector.png."""

import otfsod


def matched_filter(received, paths, grid, noise_var):
    combined = otfsod.channel_matrix(paths, grid).conj().T @ received
    return otfsod.dzt(combined, grid)[: grid.data_rows]


curves = {"detector": ["soft", "lmmse", matched_filter]}
result = otfsod.sweep("ber", over={"snr_db": range(0, 16, 3)}, compare=curves, trials=10)
print(result)
result.plot("own_detector.png")
