"""pandapower's JSON files, and its bundled nets.

pandapower's own loaders import whatever module a file names. So every stored object that is
neither plain data nor one of its own curves is taken out first. So is every
controller but profiles and tap changers.
"""

import inspect
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
from pandapower.control.basic_controller import Controller

from ...errors import ModelError, warn, warnings_ignored
from ...files.text import read_text
from ...labels import named

_PLAIN_CLASSES = {
    "pandapower.auxiliary": {"pandapowerNet"},
    "pandas": {"DataFrame", "Series", "Index"},
    "pandas.core.frame": {"DataFrame"},
    "pandas.core.series": {"Series"},
    "builtins": {"tuple", "set", "frozenset"},
    "numpy": {"array", "bool", "bool_", "float16", "float32", "float64"}
    | {f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)},
    "pandapower.control.util.characteristic": {
        "Characteristic",
        "SplineCharacteristic",
        "LogSplineCharacteristic",
    },
    "pandapower.timeseries.data_sources.frame_data": {"DFData"},
    "pandapower.control.controller.const_control": {"ConstControl"},
    "pandapower.control.controller.trafo.DiscreteTapControl": {"DiscreteTapControl"},
    "pandapower.control.controller.trafo.ContinuousTapControl": {"ContinuousTapControl"},
}


def read_json(path: Path) -> Any:
    try:
        stored = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise ModelError(
            f"line {error.lineno}: the JSON is broken or cut short ({error.msg})."
        ) from error
    if not isinstance(stored, dict) or not (
        stored.get("_class") == "pandapowerNet" or "bus" in stored
    ):
        raise ModelError("it holds no pandapower net; save one with pandapower.to_json.")
    net = decode(stored)
    # pandapower leaves a table that it cannot decode as a dict, without a word.
    for name, table in pp.create_empty_network(add_stdtypes=False).items():
        if isinstance(table, pd.DataFrame) and not isinstance(net.get(name, table), pd.DataFrame):
            raise ModelError(f"its {name} table cannot be decoded.")
    return up_to_date(net)


def decode(stored: Any) -> Any:
    """Return the object that parsed JSON describes, with None for all that is not allowed."""
    with warnings_ignored():
        return pp.from_json_string(json.dumps(_plain(stored)), convert=False)


def up_to_date(net: Any) -> Any:
    """Convert from an older format, without what was taken out, which would trip the conversion."""
    table = net["controller"].reindex(columns=["object", "in_service"])
    is_known = np.array([isinstance(each, Controller) for each in table["object"]], dtype=bool)
    if len(lost := table.index[~is_known & table["in_service"].isin([True])]):
        warn(
            f"The file's {named('controller', lost)} is left out, since it could run any "
            "code. Pass the net itself."
        )
    net["controller"] = net["controller"][is_known].copy()
    for name in [name for name in net if name.endswith("_geodata") and net[name] is None]:
        del net[name]
    try:
        with warnings_ignored():
            pp.convert_format(net, drop_invalid_geodata=True)
    except ValueError as error:
        if "is newer than" not in str(error):
            raise
        raise ModelError(
            f"it was saved by pandapower {net.version}, in a format that the installed "
            f"{pp.__version__} cannot read. Upgrade pandapower."
        ) from error
    return net


def bundled_nets() -> dict[str, Any]:
    """Return the functions of ``pandapower.networks`` that build a net without arguments."""
    return {
        name: build
        for name, build in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if build.__module__.startswith("pandapower.networks")
        and not name.startswith("_")
        and all(
            parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
            for parameter in inspect.signature(build).parameters.values()
        )
    }


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) if isinstance(item, dict | list) else item for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" in value and "_class" in value:
        if value["_class"] not in _PLAIN_CLASSES.get(value["_module"], ()):
            return None
        # A controller that has lost a part, such as its data source, would act otherwise.
        is_controller = ".controller." in value["_module"]
        if isinstance(value.get("_object"), str):
            # A table is JSON within JSON. Anything else, such as a path to read, fails here.
            inner = json.loads(value["_object"]) if value["_module"] != "numpy" else None
            if isinstance(inner, dict | list):
                plain = _plain(inner)
                if is_controller and any(
                    plain[key] is None and inner[key] is not None for key in plain
                ):
                    return None
                value = value | {"_object": json.dumps(plain)}
    return {key: _plain(item) for key, item in value.items()}
