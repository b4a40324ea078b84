"""From a frame's samples and its channel to LLRs."""
