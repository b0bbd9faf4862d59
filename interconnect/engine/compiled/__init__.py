"""The compiled engine: any diagram as one loop of machine code.

`step` traces the blocks' own methods into a `graph`, by way of `tracing` and `kernels`. `machine`
compiles that graph, and `program` feeds it. C source and derivatives come from the same graph.

Machine code never reports an error itself. Where it cannot finish a step it leaves the state as it
was, and the NumPy engine takes that step. So the two engines fail in the same way, by construction.
"""
