"""The `iddata` objects of MATLAB and Octave as plain arrays, where SciPy can open them."""

from typing import Any

import numpy as np

# MATLAB's name of each field, and then Octave's.
_SIGNALS = {"y": ("outputdata", "y"), "u": ("inputdata", "u")}
_CHANNELS = {"y": ("outputname", "outname"), "u": ("inputname", "inname")}
_LONG_NAMES = {"y": "OutputData", "u": "InputData"}


def iddata_arrays(record: np.void) -> dict[str, Any]:
    """y, u, each named channel, the time t and the run. Experiments follow each other.

    Raises
    ------
    ValueError
        With a sentence on why there are none.
    """
    fields = {name.lower().strip("_"): record[name] for name in record.dtype.names or ()}

    def entries(*names: str) -> list[np.ndarray]:
        value = np.asarray(next((fields[name] for name in names if name in fields), []))
        cells = value.ravel(order="F") if value.dtype == object else [value]
        return [np.asarray(cell) for cell in cells]

    if "freq" in str(entries("domain")).lower() or np.any(fields.get("timedomain", 1) == 0):
        raise ValueError("It is an iddata object in the frequency domain. Save the time signals.")
    lengths, arrays = [len(part) for part in entries(*_SIGNALS["y"])], {}
    for signal, names in _SIGNALS.items():
        parts = entries(*names)
        if not any(lengths) or any(part.ndim != 2 for part in parts):
            raise ValueError("It is an iddata object without data. Save y and u as plain arrays.")
        if [len(part) for part in parts] == lengths and parts[0].size:
            arrays[signal] = arrays[_LONG_NAMES[signal]] = np.vstack(parts)
            channels = [str(n.item()) for n in entries(*_CHANNELS[signal]) if n.size == 1]
            if len(channels) == parts[0].shape[1]:
                arrays = dict(zip(channels, arrays[signal].T, strict=True)) | arrays

    instants, steps = entries("samplinginstants"), entries("ts", "tsam")
    if [part.size for part in instants] == lengths:
        arrays["t"] = np.concatenate([part.ravel() for part in instants])
    elif steps and all(s.size == 1 and s.dtype.kind in "iuf" and s.item() > 0 for s in steps):
        if len({step.item() for step in steps}) > 1:
            raise ValueError("Its experiments differ in their sample time. Save one of them.")
        arrays["t"] = float(steps[0].item()) * np.concatenate([*map(np.arange, lengths)])
    if len(lengths) > 1:
        arrays["run"] = np.repeat(np.arange(len(lengths)), lengths)
    return arrays
