"""Keep the abbreviations of the first release's flags working, whatever flags are added."""

from collections.abc import Sequence
from itertools import takewhile

_FIRST_FLAGS = {
    "run": "--help --list --name --initial-scale --A0 --B0 --H0 --x0 --steps --dither "
    "--dither-type --noise --noise-type --policy --step-size --guard --forgetting --seed --engine "
    "--picture --no-picture --save --report",
    "fit": "--help --states --inputs --time --no-time --sheet --decimal --Q --R --noise-bound "
    "--no-constant --stepwise --json --picture --no-picture",
    "paper": "--help --settings --guard --runs --seed --engine --workers --folder --format",
}


def spelled_out(words: Sequence[str]) -> list[str]:
    """The command line, with each start of exactly one of those flags replaced by that flag."""
    flags = _FIRST_FLAGS.get(words[0], "").split() if words else []

    def whole(word: str) -> str:
        start, equals, value = word.partition("=")
        meant = [flag for flag in flags if flag.startswith(start)]
        return meant[0] + equals + value if len(meant) == 1 else word

    options = [whole(word) for word in takewhile(lambda word: word != "--", words)]
    return [*options, *words[len(options) :]]
