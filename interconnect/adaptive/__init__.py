"""The adaptive loop, simulated and live."""
