import logging
import os
from importlib.util import find_spec

from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

collect_ignore = [f"adapters/{host}" for host in ("pandapower", "pypsa") if not find_spec(host)]

if find_spec("pypsa"):
    import pypsa

    pypsa.options.general.allow_network_requests = False
    logging.getLogger("pypsa").setLevel(logging.ERROR)
