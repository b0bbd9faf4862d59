import pytest

from interconnect.engine.compiled import program


@pytest.fixture
def deferred(monkeypatch):
    """The steps that compiled code left to the NumPy engine.

    Without a look at these, machine code that deferred every step would pass for a right one.
    """
    steps, interpret = [], program._Batch._interpret

    def spy(batch, row, machine):
        steps.append(machine.values["t"])
        interpret(batch, row, machine)

    monkeypatch.setattr(program._Batch, "_interpret", spy)
    return steps
