"""What can be asked of any diagram. `interconnect.analysis` exports it."""
