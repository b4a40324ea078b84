"""The clocks, sockets and interfaces around `otfsod._link`, for `otfsod link`."""
