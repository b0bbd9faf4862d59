"""Dither, noise, and the small blocks that shape a signal."""
