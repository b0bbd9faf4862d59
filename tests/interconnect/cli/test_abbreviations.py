import pytest

from interconnect.cli import _parser, main
from interconnect.cli.abbreviations import spelled_out


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("run --se 3 --no- --g=off", "run --seed 3 --no-picture --guard=off"),
        ("run --l", "run --list"),
        ("run --sen 0.1 --la 3", "run --sensor-noise 0.1 --lags 3"),
        (
            "fit a --states x --i u --sh 1 --d , --noi 1",
            "fit a --states x --inputs u --sheet 1 --decimal , --noise-bound 1",
        ),
        (
            "fit a --states x --inputs u --de , --noise 1",
            "fit a --states x --inputs u --decimal , --noise-bound 1",
        ),
        ("fit --states x --inputs u -- --d", "fit --states x --inputs u -- --d"),
    ],
)
def test_an_abbreviation_keeps_its_meaning(short, long):
    parse = _parser().parse_args
    assert parse(spelled_out(short.split())) == parse(long.split())


def test_the_command_takes_them(capsys):
    assert main(["run", "--l"]) == 0
    assert "laplacian" in capsys.readouterr().out
    assert main(["run", "--s", "3"]) == 2
    assert "ambiguous" in capsys.readouterr().err
