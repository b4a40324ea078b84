"""Monte Carlo experiments: metrics, bounds, sweeps and the paper's figures."""
