"""PyPSA's lines and transformers as a circuit."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import pandas as pd
import pypsa

from ...errors import ModelError, is_ignoring, warn, warnings_ignored
from ...grid.ratings import Ratings
from ...labels import Names, named
from ...linalg.arrays import Floats, first_of_each
from ...linalg.graph import Graph
from ...network.circuit import Circuit
from .tables import View

BRANCHES = ("Line", "Transformer")
#: Making even an empty network takes longer than reading a small one, so each thread keeps one.
_kept = threading.local()


@contextmanager
def host_silenced() -> Iterator[None]:
    """Keep PyPSA's remarks about our scratch networks from the user, who never sees those."""
    for name in list(logging.root.manager.loggerDict):
        if name.startswith("pypsa"):
            logging.getLogger(name).addFilter(_is_heard)
    with warnings_ignored(), np.errstate(all="ignore"):
        yield


def _is_heard(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.ERROR or not is_ignoring.get()


def carrying_branches(view: View) -> dict[str, pd.DataFrame]:
    """Return copies of the branches that can carry power, with types and taps applied."""
    buses = view.static("Bus")
    tables = {}
    for name in BRANCHES:
        table, active = view.static(name), view.active(name)
        is_typed = (table["type"] != "").to_numpy()
        is_built = active & ~(is_typed & (table["num_parallel"] == 0).to_numpy())
        is_built &= is_typed | (table["x"] != np.inf).to_numpy()
        if name == "Transformer":
            is_unrated = is_built & ~is_typed & (table["s_nom"] == 0).to_numpy()
            if is_unrated.any():
                warn(
                    f"{named(name, table.index[is_unrated])} has s_nom = 0, so its reactance is "
                    "infinite and it carries nothing. Set s_nom if that is not meant."
                )
            is_built &= ~is_unrated
        for column in ("bus0", "bus1"):
            is_at = view.buses_of(name, column, active)[is_built]
            is_used = np.isin(np.arange(len(buses)), is_at)
            view.require_positive("Bus", "v_nom", buses["v_nom"].to_numpy(dtype=float), is_used)
        own = ["r", "x", "g", "b"] + (["s_nom", "tap_ratio"] if name == "Transformer" else [])
        typed = ["num_parallel", "tap_position" if name == "Transformer" else "length"]
        for columns, used in [(own, is_built & ~is_typed), (typed, is_built & is_typed)]:
            for column in columns:
                view.require_finite(name, column, table[column].to_numpy(dtype=float), used)
        is_unknown = is_built & is_typed & ~table["type"].isin(view.static(f"{name}Type").index)
        if is_unknown.any():
            raise ModelError(
                f"The type {table['type'][is_unknown].iloc[0]!r} of "
                f"{named(name, table.index[is_unknown])} does not exist. Add it as a {name}Type."
            )
        tables[name] = table[is_built].copy()
    tables["Transformer"]["tap_ratio"] = tables["Transformer"]["tap_ratio"].replace(0.0, 1.0)

    # calculate_dependent_values writes into input tables, so it runs on a scratch network.
    with host_silenced():
        if (scratch := getattr(_kept, "scratch", None)) is None:
            scratch = _kept.scratch = pypsa.Network(ignore_standard_types=True)
        for name in ("Bus", "LineType", "TransformerType"):
            scratch.c[name].static = view.static(name).copy()
        for name in BRANCHES:
            scratch.c[name].static = tables[name]
        scratch.calculate_dependent_values()
    return {name: scratch.c[name].static for name in BRANCHES}


def transformer_shifts(view: View, transformers: pd.DataFrame) -> Floats:
    """Return snapshots × transformers, in radians: by type, by the optimiser, or as set."""
    everyone = view.static("Transformer")
    degree = view.series("Transformer", "phase_shift")
    position = everyone.index.get_indexer(transformers.index)
    is_typed = (transformers["type"] != "").to_numpy()
    degree[:, position[is_typed]] = transformers["phase_shift"].to_numpy()[is_typed]
    if "phase_shift_min" in everyone:
        is_free = (everyone["phase_shift_min"] < everyone["phase_shift_max"]).to_numpy()
        chosen = view.series("Transformer", "phase_shift_opt")
        degree = np.where(is_free & ~np.isnan(chosen), chosen, degree)
    view.require_finite(
        "Transformer", "phase_shift", degree, everyone.index.isin(transformers.index)
    )
    return np.radians(degree[:, position])


def read_circuit(view: View, tables: dict[str, pd.DataFrame]) -> Circuit:
    """Return the circuit without its phase shifts and slack buses, which the caller adds."""
    buses = view.static("Bus")

    def column(name: str, default: float = 0.0) -> Floats:
        return np.concatenate(
            [np.full(len(table), table.get(name, default), float) for table in tables.values()]
        )

    start, end = (
        np.concatenate([buses.index.get_indexer(table[side]) for table in tables.values()])
        for side in ("bus0", "bus1")
    )
    graph = Graph(len(buses), start, end)
    # As in PyPSA, an island has the carrier of its first bus.
    is_direct = (buses["carrier"] == "DC").to_numpy()[first_of_each(graph.component)]
    is_linear = is_direct[graph.component[start]]
    impedance = column("r_pu") + 1j * column("x_pu")
    shunt = (column("g_pu") + 1j * column("b_pu")) / 2 * ~is_linear
    is_expanded = (column("s_nom_extendable") > 0) & (column("s_nom_opt") > 0)
    rating_mw = np.where(is_expanded, column("s_nom_opt"), column("s_nom"))
    return Circuit(
        nodes=buses.index,
        edges=pd.MultiIndex.from_arrays(
            [
                np.repeat(BRANCHES, [len(table) for table in tables.values()]),
                np.concatenate([table.index.to_numpy(dtype=object) for table in tables.values()]),
            ],
            names=["component", "name"],
        ),
        graph=graph,
        names=Names("bus", "branch"),
        impedance=np.array([impedance, impedance]),
        shunt_admittance=np.array([shunt, shunt]),
        tap=np.where(column("tap_side") == [[0], [1]], column("tap_ratio", 1.0), 1.0),
        shift=np.zeros(len(start)),
        dc_reactance=np.where(is_linear, column("r_pu_eff"), column("x_pu_eff")),
        is_linear=is_linear,
        fixed_angle=np.full(len(buses), np.nan),
        ratings=Ratings.of_power(np.where(rating_mw > 0, rating_mw, np.nan)),
        length_km=column("length"),
        coordinates=partial(np.array, buses[["x", "y"]].to_numpy(dtype=float)),
    )


def rating_shares(view: View, tables: dict[str, pd.DataFrame]) -> Floats:
    """Return ``s_max_pu`` as snapshots × edges, or as one row if it has no time series."""
    is_rerated = view.varies("Line", "s_nom")
    if not (is_rerated or any(view.varies(name, "s_max_pu") for name in tables)):
        view = view.part([0])
    shares = {name: view.series(name, "s_max_pu") for name in tables}
    if is_rerated:
        rated_mw = view.static("Line")["s_nom"].to_numpy(dtype=float)
        is_rated = rated_mw > 0
        shares["Line"][:, is_rated] *= (
            view.series("Line", "s_nom")[:, is_rated] / rated_mw[is_rated]
        )
    places = {name: view.static(name).index.get_indexer(tables[name].index) for name in tables}
    return np.hstack([shares[name][:, places[name]] for name in tables])


def likely_mistakes(tables: dict[str, pd.DataFrame]) -> tuple[str, ...]:
    lines = tables["Line"]
    at_default = pd.unique(lines.loc[lines["v_nom"] == 1, ["bus0", "bus1"]].to_numpy().ravel())
    if not len(at_default):
        return ()
    return (
        f"The v_nom of {named('bus', at_default)} is still at its default of 1 kV, and a line's "
        "capacity is v_nom²/x. Set the voltage level.",
    )
