"""What takes one step, in NumPy or in machine code."""
