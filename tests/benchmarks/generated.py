"""Both engines on thousands of block bodies that Hypothesis writes. It takes about 15 minutes.

python -m tests.benchmarks.generated [how many] [seed]
"""

import sys

from hypothesis import HealthCheck, Phase, given, seed, settings

from tests.interconnect.engine.compiled.bodies import bodies, compare, compare_lanes

_ONCE = {"deadline": None, "database": None, "phases": [Phase.generate]}


def main(count=5000, start=0):
    whole, wrong = {}, []

    @seed(start)
    @settings(max_examples=count, suppress_health_check=list(HealthCheck), **_ONCE)
    @given(bodies())
    def check(source):
        if source not in whole:
            whole[source] = False
            try:
                whole[source] = not compare(source)
                if len(whole) % 5 == 0:
                    compare_lanes(source)
            except AssertionError:
                wrong.append(source)
                print(source, flush=True)

    check()
    print(f"{len(whole):,} distinct bodies, every fifth also in lanes. {len(wrong)} disagree.")
    print(f"{sum(whole.values()):,} take every good step but the first in machine code.")
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
