import os
import signal

from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
# A job that a shell starts in the background ignores Ctrl-C, and its tests would wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)

_shared = {"deadline": None, "database": None, "suppress_health_check": [HealthCheck.too_slow]}
settings.register_profile("ci", max_examples=50, derandomize=True, **_shared)
settings.register_profile("long", max_examples=2000, derandomize=False, **_shared)
settings.load_profile("ci")
