"""Save, export and resume what algoloop made, in versioned formats."""
