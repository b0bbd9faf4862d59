"""Run a block's own methods on symbolic values, and record what they do in a graph.

No code of the user's is executed as it stands. `syntax` interprets it, and calls out only to
functions that are known to be pure. A path that cannot be followed becomes a `fail` in the graph.

The files named `*_rules` say what each function of Python and NumPy does to symbolic values. A rule
names only the arguments that it handles, so a call with any other goes to the NumPy engine.
"""
