"""From pandapower's internal arrays to a `Network`."""

from dataclasses import replace

import numpy as np
from pandapower.pypower import idx_brch as br
from pandapower.pypower import idx_brch_dc, idx_bus, idx_bus_dc, idx_gen, idx_source_dc, idx_vsc

from ...errors import ModelError, warn
from ...labels import named
from ...linalg.arrays import Bools, Complexes, Floats, sum_by
from ...linalg.graph import Graph
from ...network.circuit import Circuit
from ...network.model import Network
from . import labels, reactive
from .checks import is_live, numbers_in
from .internals import Conversion
from .limits import by_edge, read_ratings
from .slack import SlackShares

_POWER_COLUMNS = {
    "load": ["p_mw"],
    "sgen": ["p_mw"],
    "gen": ["p_mw"],
    "storage": ["p_mw"],
    "shunt": ["p_mw"],
    "motor": ["pn_mech_mw"],
    "ward": ["ps_mw", "pz_mw"],
    "xward": ["ps_mw", "pz_mw"],
    "asymmetric_load": ["p_a_mw", "p_b_mw", "p_c_mw"],
    "asymmetric_sgen": ["p_a_mw", "p_b_mw", "p_c_mw"],
}


def read_circuit(conversion: Conversion) -> Circuit:
    """Nodes are the AC buses, then the DC buses. Edges are as in `labels.edge_labels`."""
    ppci = conversion.ppci
    branch, dc_line, base_mva = ppci["branch"].real, ppci["branch_dc"], ppci["baseMVA"]
    converter_rows = np.flatnonzero(acts_as_branch(ppci["vsc"]))
    converter, ac_count = ppci["vsc"][converter_rows], len(ppci["bus"])
    start = [branch[:, br.F_BUS], converter[:, idx_vsc.VSC_BUS]]
    end = [branch[:, br.T_BUS], converter[:, idx_vsc.VSC_BUS_DC] + ac_count]
    graph = Graph(
        ac_count + len(ppci["bus_dc"]),
        np.concatenate([*start, dc_line[:, idx_brch_dc.DC_F_BUS] + ac_count]).astype(np.intp),
        np.concatenate([*end, dc_line[:, idx_brch_dc.DC_T_BUS] + ac_count]).astype(np.intp),
    )
    edges = labels.edge_labels(conversion, converter_rows)
    nodes, names = labels.node_labels(conversion, graph, edges)

    added = graph.edge_count - len(branch)
    padded = np.pad(branch, [(0, added), (0, 0)]) if added else branch
    impedance, shunt_admittance, tap, shift = pi_data(padded, base_mva)
    dc_reactance = padded[:, br.BR_X] * tap[0]
    dc_reactance[len(branch) :] = np.append(
        converter[:, idx_vsc.VSC_X], dc_line[:, idx_brch_dc.DC_BR_R]
    )
    return Circuit(
        nodes=nodes,
        edges=edges,
        graph=graph,
        names=names,
        impedance=impedance,
        shunt_admittance=shunt_admittance,
        tap=tap,
        shift=shift,
        dc_reactance=dc_reactance / base_mva,
        is_linear=np.arange(graph.edge_count) >= len(branch),
        fixed_angle=_fixed_angles(conversion, graph.node_count),
        ratings=read_ratings(conversion, graph.edge_count),
        coordinates=labels.coordinate_reader(conversion, graph.node_count),
        length_km=by_edge(conversion, "length_km", graph.edge_count),
    )


def pi_data(branch: Floats, base_mva: float) -> tuple[Complexes, Complexes, Floats, Floats]:
    """Turn rows of the ``branch`` array into the fields of `PiBranches`."""

    def at_ends(real: int, imag: int, more_real: int, more_imag: int) -> Complexes:
        at_start = branch[:, real] + 1j * branch[:, imag]
        return np.array([at_start, at_start + (branch[:, more_real] + 1j * branch[:, more_imag])])

    tap = np.where(branch[:, br.TAP] == 0, 1.0, branch[:, br.TAP])
    return (
        at_ends(br.BR_R, br.BR_X, br.BR_R_ASYM, br.BR_X_ASYM) / base_mva,
        at_ends(br.BR_G, br.BR_B, br.BR_G_ASYM, br.BR_B_ASYM) * base_mva / 2,
        np.array([tap, np.ones(len(tap))]),
        np.radians(branch[:, br.SHIFT]),
    )


def acts_as_branch(converter: Floats) -> Bools:
    """``rundcpp`` takes a converter without a power set point as a linear branch."""
    return converter[:, idx_vsc.VSC_MODE_DC] != idx_vsc.VSC_MODE_DC_P


def converter_set_point_mw(conversion: Conversion) -> Floats:
    """Return what each converter is set to feed into its AC bus."""
    converter = conversion.ppci["vsc"]
    is_set = ~acts_as_branch(converter)
    is_set &= converter[:, idx_vsc.VSC_MODE_AC] != idx_vsc.VSC_MODE_AC_SL
    return converter[:, idx_vsc.VSC_VALUE_DC] * is_set * conversion.ppci["baseMVA"]


def read_network(conversion: Conversion, circuit: Circuit, slack: SlackShares) -> Network:
    bus, node_count = conversion.ppci["bus"], len(circuit.nodes)

    def column(number: int, at_dc_buses: float = 0.0) -> Floats:
        return np.append(bus[:, number], np.full(node_count - len(bus), at_dc_buses))

    return Network(
        circuit=circuit,
        scheduled_mw=_scheduled_mw(conversion)[None],
        shunt_mva=column(idx_bus.GS) + 1j * np.nan_to_num(column(idx_bus.BS)),
        holds_voltage=column(idx_bus.BUS_TYPE, idx_bus.PQ) != idx_bus.PQ,
        set_point_pu=column(idx_bus.VM, 1.0)[None],
        slack_weight=slack.by_node(node_count)[None],
    )


def with_reactive_power(network: Network, conversion: Conversion) -> Network:
    infeed_mw, infeed_mvar = infeed_without_gens(conversion)
    shares = reactive.load_shares(conversion, len(network.circuit.nodes))
    parts = reactive.dependent_parts_mva(shares, infeed_mw[None], infeed_mvar[None])
    return replace(network, scheduled_mvar=infeed_mvar[None], **parts)


def infeed_without_gens(conversion: Conversion) -> tuple[Floats, Floats]:
    """Return P and Q by node, of the elements that hold no voltage."""
    bus, at_dc_buses = conversion.ppci["bus"], np.zeros(len(conversion.ppci["bus_dc"]))
    return (
        _asymmetric(conversion, "p_{}_mw") - np.append(bus[:, idx_bus.PD], at_dc_buses),
        _asymmetric(conversion, "q_{}_mvar") - np.append(bus[:, idx_bus.QD], at_dc_buses),
    )


def _scheduled_mw(conversion: Conversion) -> Floats:
    ppci = conversion.ppci
    bus, gen, converter = ppci["bus"], ppci["gen"], ppci["vsc"]
    demand_mw = np.append(bus[:, idx_bus.PD], ppci["bus_dc"][:, idx_bus_dc.DC_PD])
    set_mw = converter_set_point_mw(conversion)
    nodes = [
        gen[:, idx_gen.GEN_BUS],
        converter[:, idx_vsc.VSC_BUS],
        converter[:, idx_vsc.VSC_BUS_DC] + len(bus),
    ]
    powers_mw = np.concatenate([gen[:, idx_gen.PG], set_mw, -set_mw])
    infeed_mw = sum_by(np.concatenate(nodes).astype(np.intp), powers_mw, len(demand_mw))
    return infeed_mw + _asymmetric(conversion, "p_{}_mw") - demand_mw


def _asymmetric(conversion: Conversion, column: str) -> Floats:
    """``rundcpp`` reports these two tables, but leaves them out of its balance."""
    fed = np.zeros(len(conversion.ppci["bus"]) + len(conversion.ppci["bus_dc"]))
    for name, sign in [("asymmetric_load", -1), ("asymmetric_sgen", 1)]:
        if len(conversion.work[name]):
            table = conversion.work[name][conversion.is_supplied(name)]
            power = table[[column.format(phase) for phase in "abc"]].sum(axis=1) * table["scaling"]
            np.add.at(fed, conversion.node_of(table["bus"]), sign * power.to_numpy(dtype=float))
    return fed


def warn_of_cut_off_power(conversion: Conversion) -> None:
    work = conversion.work
    cut_off = []
    if (conversion.node_of(work.bus.index)[work.bus["in_service"].to_numpy()] < 0).any():
        for name, columns in _POWER_COLUMNS.items():
            if not len(table := work[name]):
                continue
            is_lost = is_live(work, name) & ~conversion.is_supplied(name)
            is_lost &= table[columns].to_numpy().any(axis=1) & ~conversion.is_helper(name)
            if len(lost := table[is_lost]):
                total_mw = lost[columns].sum(axis=1) @ lost.get("scaling", np.ones(len(lost)))
                buses = named("bus", lost["bus"].unique())
                cut_off.append(f"{named(name, lost.index)} ({total_mw:,.5g} MW at {buses})")
    if len(work.dcline):
        is_fed = conversion.is_supplied("gen")[conversion.is_helper("gen")].reshape(-1, 2)
        halved = work.dcline.index[(is_fed.sum(axis=1) == 1) & (work.dcline["p_mw"] != 0)]
        if len(halved):
            warn(
                f"One end of {named('dcline', halved)} has no supply, but as in rundcpp the other "
                "still exchanges its power. Connect that end, or take the dcline out of service."
            )
    if len(work.load_dc):
        dropped = work.load_dc[work.load_dc["in_service"] & ~conversion.is_supplied("load_dc")]
        cut_off += [named("load_dc", dropped.index)] * bool(len(dropped))
    if cut_off:
        warn(
            f"An island has no slack, so its elements are left out: {'; '.join(cut_off)}. "
            "Connect it, or give it an ext_grid or a gen with slack=True."
        )


def warn_of_stacked_converters(conversion: Conversion) -> None:
    stacked = conversion.work.vsc_stacked
    if len(stacked) and len(off := stacked.index[~stacked["in_service"]]):
        warn(
            f"pandapower keeps {named('vsc_stacked', off)} running although it is out of service, "
            "and so does this model. Drop its row."
        )


def warn_of_asymmetry(circuit: Circuit, lossless: bool) -> None:
    is_asymmetric = circuit.impedance[0].imag != circuit.impedance[1].imag
    if lossless and is_asymmetric.any():
        warn(
            f"{circuit.names.edges(circuit.edges[is_asymmetric])} has xft_pu ≠ xtf_pu. As in "
            "rundcpp, only xft_pu counts; losses=True uses both."
        )


def check_converters(circuit: Circuit, scheduled_mw: Floats) -> None:
    """Only converters can leave a supplied part without a slack, or tie two angles together."""
    stranded = ~circuit.graph.joined_to(circuit.is_fixed) & (scheduled_mw != 0)
    if stranded.any():
        raise ModelError(
            f"The power at {circuit.names.nodes(circuit.nodes[stranded])} has no slack to "
            "balance it. Let one vsc of that grid control the DC voltage, or add an ext_grid."
        )
    if not circuit.is_linear.any():
        return
    edges, fixed = circuit.edges, np.flatnonzero(circuit.is_fixed)
    grounded = Graph(
        circuit.graph.node_count,
        np.append(circuit.graph.start, fixed[1:]),
        np.append(circuit.graph.end, fixed[:-1]),
    )
    in_loop = (edges.get_level_values(0) == "vsc") & ~grounded.is_bridge[: len(edges)]
    if in_loop.any():
        warn(
            f"{circuit.names.edges(edges[in_loop])} share the control of a DC voltage. As in "
            "rundcpp, their power follows the AC angles, not their set points. For the real "
            'split, set control_mode_dc="p_mw" on all but one.'
        )


def _fixed_angles(conversion: Conversion, node_count: int) -> Floats:
    ppci, ext_grid = conversion.ppci, conversion.work.ext_grid
    fixed_angle = np.full(node_count, np.nan)
    slack_nodes = ppci["gen"][conversion.slack_rows, idx_gen.GEN_BUS].astype(np.intp)
    fixed_angle[slack_nodes] = np.radians(ppci["bus"][slack_nodes, idx_bus.VA])
    sources = ppci["source_dc"][:, idx_source_dc.SOURCE_DC_BUS].astype(np.intp)
    fixed_angle[len(ppci["bus"]) + sources] = 0.0

    is_used = conversion.is_supplied("ext_grid")
    node = conversion.node_of(ext_grid["bus"].to_numpy()[is_used])
    wanted = np.radians(numbers_in(ext_grid["va_degree"])[is_used])
    wanted *= conversion.options["calculate_voltage_angles"]
    clashes = np.isin(node, node[fixed_angle[node] != wanted])
    if clashes.any():
        raise ModelError(
            f"{named('ext_grid', ext_grid.index[is_used][clashes])} hold one bus at different "
            "angles. Give them the same va_degree."
        )
    return fixed_angle
