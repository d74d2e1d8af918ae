"""Takes components out of a view of a PyPSA network."""

from collections.abc import Hashable, Mapping
from typing import Any

from .branches import BRANCHES
from .dispatch import MULTI_PORTS, ONE_PORTS
from .tables import View

KINDS = ("Bus", *BRANCHES, *ONE_PORTS, *MULTI_PORTS, "ShuntImpedance")


def has_component(network: Any, label: Hashable) -> bool:
    if not (isinstance(label, tuple) and len(label) == 2 and label[0] in network.all_components):
        return False
    return label[0] in KINDS and label[1] in network.c[label[0]].static.index.get_level_values(-1)


def take_out(view: View, out: Mapping[Any, bool]) -> None:
    """Change the view's own static tables. A bus takes all that is attached to it along."""
    for (kind, name), is_one in out.items():
        for own in filter(view.has, KINDS[1:]) if kind == "Bus" else [kind]:
            table = view.statics[own] = view.static(own).copy()
            is_it = table.index == name
            if kind == "Bus":
                is_it = table.filter(regex=r"^bus\d*$").eq(name).any(axis=1)
            if not is_one:
                table.loc[is_it, "active"] = False
                continue
            # A transformer's impedance is in per unit of its rating.
            left = 1 - 1 / table.loc[is_it, "num_parallel"].to_numpy()[:, None]
            table.loc[is_it, ["num_parallel", "s_nom", "s_nom_opt"]] *= left
            if kind == "Line":
                table.loc[is_it, ["g", "b"]] *= left
                table.loc[is_it, ["r", "x"]] /= left
