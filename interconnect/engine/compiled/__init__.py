"""The compiled engine: any diagram as one Numba loop. Nothing else imports Numba.

`translate` hands the blocks' own methods to Numba, with `stand_ins`, mostly small loops, in place
of calls to BLAS. `kernel` writes the loop around them, `cache` keeps its machine code, and
`program` feeds it.

Compiled code never reports an error itself. Whenever it cannot finish a step it raises `Defer`, or
any other exception, and the NumPy engine takes that step from the same state. So the two engines
fail in the same way, by construction.
"""
