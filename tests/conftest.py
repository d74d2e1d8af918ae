import logging
import os
from importlib.util import find_spec

import pytest
from hypothesis import settings

from gridsync_plugin.kernels import choice

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

collect_ignore = [f"adapters/{host}" for host in ("pandapower", "pypsa") if not find_spec(host)]

if find_spec("pypsa"):
    import pypsa

    pypsa.options.general.allow_network_requests = False
    logging.getLogger("pypsa").setLevel(logging.ERROR)


@pytest.fixture(params=["numpy", "compiled"])
def kernels(request, monkeypatch):
    """Run a test on both kinds of kernel. Without numba, the second tests the fallback."""
    monkeypatch.setattr(choice, "WORK_WORTH_COMPILING", 0 if request.param == "compiled" else 1e30)
    return request.param
