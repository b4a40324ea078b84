"""From bits to samples: QAM, the Zak transform, training frames and pulse shaping."""
