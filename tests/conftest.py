import copy
import gc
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

if find_spec("pandapower"):
    from pandapower.auxiliary import pandapowerNet

    # Making the empty tables of a new net would take a quarter of all these tests' time.
    if make_tables := getattr(pandapowerNet, "create_dataframes", None):
        made = {}

        def copies_of_tables(structure):
            if (key := repr(structure)) not in made:
                made[key] = make_tables(structure)
            return copy.deepcopy(made[key])

        pandapowerNet.create_dataframes = staticmethod(copies_of_tables)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seen = set()
    for item in items:
        if item.get_closest_marker("sampled") and item.function in seen:
            item.add_marker("slow")
        seen.add(item.function)


def pytest_collection_finish():
    """Spare the garbage collector the hosts' modules, which it would search again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(params=["numpy", "compiled"])
def kernels(request, monkeypatch):
    """Run a test on both kinds of kernel. Without numba, the second tests the fallback."""
    monkeypatch.setattr(choice, "WORK_WORTH_COMPILING", 0 if request.param == "compiled" else 1e30)
    return request.param
