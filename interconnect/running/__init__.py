"""Run a diagram once, by hand or many times, and the results."""
