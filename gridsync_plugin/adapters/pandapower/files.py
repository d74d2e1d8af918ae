"""pandapower's JSON and Excel files, and its bundled nets.

pandapower's own loaders import whatever module a file names. So every stored object that is
not plain data, such as a controller, is taken out first. A power flow needs none of them.
"""

import inspect
import json
from pathlib import Path
from typing import Any

import pandapower as pp
import pandapower.networks
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from ...errors import ModelError
from ..text import read_text

_PLAIN_CLASSES = {
    "pandapower.auxiliary": {"pandapowerNet"},
    "pandas": {"DataFrame", "Series"},
    "pandas.core.frame": {"DataFrame"},
    "pandas.core.series": {"Series"},
    "builtins": {"tuple", "set", "frozenset"},
    "numpy": {"array", "bool", "bool_", "float32", "float64", "int32", "int64", "uint32"},
}
#: Excel columns that pandapower would decode into objects.
_OBJECT_COLUMNS = ["object", "recycle", "q_max_characteristic", "q_min_characteristic"]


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
    net = pp.from_json_string(json.dumps(_plain(stored)), convert=True)
    # pandapower leaves a table that it cannot decode as a dict, without a word.
    for name, table in pp.create_empty_network(add_stdtypes=False).items():
        if isinstance(table, pd.DataFrame) and not isinstance(net[name], pd.DataFrame):
            raise ModelError(f"its {name} table cannot be decoded.")
    return net


def read_excel(path: Path) -> Any:
    sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="openpyxl")
    if not {"bus", "parameters"} <= set(sheets):
        raise ModelError("it lacks the sheets of a net; save one with pandapower.to_excel.")
    for name, sheet in sheets.items():
        sheets[name] = sheet = sheet.drop(columns=_OBJECT_COLUMNS, errors="ignore")
        if "geo" in sheet:
            sheet["geo"] = [
                json.dumps(_plain(json.loads(cell))) if isinstance(cell, str) else None
                for cell in sheet["geo"]
            ]
    net = from_dict_of_dfs(sheets)
    pp.convert_format(net)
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
        if isinstance(value.get("_object"), str):
            # A table is JSON within JSON. Anything else, such as a path to read, fails here.
            inner = json.loads(value["_object"]) if value["_module"] != "numpy" else None
            if isinstance(inner, dict | list):
                value = value | {"_object": json.dumps(_plain(inner))}
    return {key: _plain(item) for key, item in value.items()}
