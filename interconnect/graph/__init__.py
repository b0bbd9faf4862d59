"""Blocks and wires, checked and laid flat."""
