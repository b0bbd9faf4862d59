"""Generated block bodies. `python -m tests.benchmarks.generated` runs thousands."""

from hypothesis import given, settings

from tests.interconnect.engine.compiled.bodies import bodies, compare, compare_lanes


def test_the_engines_agree_and_nearly_all_bodies_run_in_machine_code():
    whole = []

    @given(bodies())
    def check(source):
        whole.append(not compare(source))

    check()
    assert sum(whole) >= 0.75 * len(whole) > 0  # so few cannot show the share of all


@settings(max_examples=settings().max_examples // 10)
@given(bodies())
def test_they_agree_when_python_has_no_source(source):
    compare(source, keep_source=False)


@settings(max_examples=settings().max_examples // 5)
@given(bodies())
def test_they_agree_in_lanes(source):
    compare_lanes(source)
