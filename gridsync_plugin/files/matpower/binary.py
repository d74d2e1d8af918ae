"""MATPOWER cases in ``.mat`` files."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from ...errors import ModelError
from .case import FIELDS, Case
from .extensions import is_refused, report


def read_binary(path: Path) -> Case:
    """Read the one struct that holds a case, or matrices that are stored one by one."""
    try:
        stored = io.loadmat(path)
    except NotImplementedError as error:
        raise ModelError("it is in MATLAB's 7.3 format; save it again with -v7.") from error
    structs = {
        name: value
        for name, value in stored.items()
        if isinstance(value, np.ndarray) and "bus" in (value.dtype.names or ())
    }
    if "mpc" in structs:
        structs = {"mpc": structs["mpc"]}
    if sum(value.size for value in structs.values()) > 1:
        raise ModelError(f"it holds several cases, in {', '.join(structs)}; save one to a file.")
    for struct in structs.values():
        stored = {name: struct.flat[0][name] for name in struct.dtype.names or ()}
    # Beside loose matrices lie any other variables of the workspace.
    report(
        (name, name)
        for name, value in stored.items()
        if name not in FIELDS and (structs or is_refused(name)) and _is_table(value)
    )
    return Case.of({name: _real(name, stored[name]) for name in FIELDS if name in stored}, {})


def _is_table(value: Any) -> bool:
    array = value.data if sparse.issparse(value) else np.asarray(value)
    if array.dtype.names:
        return any(_is_table(each[name]) for each in array.flat for name in array.dtype.names)
    if array.dtype.kind == "O":
        return any(np.asarray(each).dtype.kind != "U" and np.size(each) for each in array.flat)
    return bool(array.dtype.kind in "fiuc" and array.size > 1 and array.any())


def _real(name: str, value: Any) -> Any:
    array = value.toarray() if sparse.issparse(value) else np.asarray(value)
    # pandapower's exporter stores real numbers in complex matrices.
    if array.dtype.kind not in "fiuc" or array.ndim > 2 or np.nan_to_num(array.imag).any():
        raise ModelError(f"{name} is not a matrix of real numbers.")
    return array.real
