"""Plants one slip at a time in healthy nets: ``python benchmarks/slips.py [--tuning] [--seed N]``.

Only slips that stop the host count. The rules were tuned on the nets of ``--tuning`` alone.
"""

import argparse
import copy
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks
import pypsa
from pandapower.converter.pypower import to_ppc
from pandapower.diagnostic import Diagnostic
from timing import print_table, quiet

import gridsync_plugin as gs

TUNING = [
    "case33bw",
    "create_cigre_network_lv",
    "create_cigre_network_mv",
    "case14",
    "case39",
    "case118",
]
HELD_OUT = [
    "mv_oberrhein",
    "create_kerber_dorfnetz",
    "create_dickert_lv_network",
    "1-MV-rural--0-sw",
    "1-LV-semiurb4--0-sw",
    "1-HV-mixed--0-sw",
    "case24_ieee_rts",
    "case30",
    "case_illinois200",
    "iceland",
]


def times(factor: float) -> Callable[[Any], Any]:
    return lambda value: value * factor


#: The table, the columns, and what becomes of their values.
PANDAPOWER_SLIPS = [
    ("load", ["p_mw"], times(1000)),
    ("load", ["p_mw"], times(100)),
    ("load", ["q_mvar"], times(1000)),
    ("load", ["p_mw", "q_mvar"], times(1000)),
    ("load", ["scaling"], times(100)),
    ("sgen", ["p_mw"], times(1000)),
    ("gen", ["p_mw"], times(1000)),
    ("gen", ["p_mw"], times(10)),
    ("gen", ["p_mw"], times(-1)),
    ("gen", ["vm_pu"], times(100)),
    ("ext_grid", ["vm_pu"], times(0.1)),
    ("shunt", ["q_mvar"], times(1000)),
    ("bus", ["vn_kv"], times(1000)),
    ("bus", ["vn_kv"], times(0.1)),
    ("line", ["length_km"], times(1000)),
    ("line", ["length_km"], times(100)),
    ("line", ["length_km"], times(0)),
    ("line", ["r_ohm_per_km"], times(1000)),
    ("line", ["x_ohm_per_km"], times(1000)),
    ("line", ["x_ohm_per_km"], times(0)),
    ("line", ["c_nf_per_km"], times(1000)),
    ("trafo", ["sn_mva"], times(1e-3)),
    ("trafo", ["vk_percent"], times(100)),
    ("trafo", ["vk_percent"], times(0.01)),
    ("trafo", ["vn_lv_kv"], times(1000)),
    ("trafo", ["vn_hv_kv"], times(2)),
    ("trafo", ["tap_pos"], lambda at: at + 40),
    ("trafo", ["hv_bus", "lv_bus"], np.flip),
    ("trafo", ["shift_degree"], lambda degree: degree + 150),
]
PYPSA_SLIPS = [
    ("Load", ["p_set"], times(1000)),
    ("Load", ["p_set"], times(100)),
    ("Load", ["q_set"], times(1000)),
    ("Generator", ["p_set"], times(1000)),
    ("Generator", ["p_set"], times(10)),
    ("Bus", ["v_nom"], times(1e-3)),
    ("Bus", ["v_nom"], times(1000)),
    ("Bus", ["v_mag_pu_set"], times(100)),
    ("Line", ["r"], times(1000)),
    ("Line", ["x"], times(1000)),
    ("Line", ["b"], times(1e6)),
    ("Line", ["r", "x"], times(0)),
    ("ShuntImpedance", ["b"], times(1000)),
    ("Transformer", ["x"], times(100)),
    ("Transformer", ["s_nom"], times(1e-3)),
    ("Transformer", ["tap_ratio"], times(100)),
]


def healthy(name: str) -> Any:
    if name.startswith("1-"):
        import simbench

        net = simbench.get_simbench_net(name)
        del net["profiles"]
        return net
    return getattr(pandapower.networks, name)()


def in_pypsa(net: Any) -> Any:
    """Without its vector groups, which PyPSA's flat start cannot cross."""
    ppc, network = (
        to_ppc(copy.deepcopy(net), init="flat", calculate_voltage_angles=False),
        pypsa.Network(),
    )
    ppc["gen"] = np.pad(ppc["gen"], [(0, 0), (0, 21)])[:, :21]
    ppc["branch"][:, 5] = np.where(ppc["branch"][:, 5] > 0, ppc["branch"][:, 5], 100.0)
    network.import_from_pypower_ppc(ppc)
    return network


def converges(net: Any) -> bool:
    try:
        if isinstance(net, pypsa.Network):
            return bool(net.copy().pf()["converged"].all(axis=None))
        pp.runpp(copy.deepcopy(net))
    except Exception:
        return False
    return True


def planted(net: Any, rng: np.random.Generator, count: int) -> Iterator[tuple[Any, str, Any, str]]:
    """Yield copies on which the host fails, each with another kind of slip."""
    is_pypsa = isinstance(net, pypsa.Network)
    slips = PYPSA_SLIPS if is_pypsa else PANDAPOWER_SLIPS
    for number in rng.permutation(len(slips)):
        (name, columns, change), broken = slips[number], copy.deepcopy(net)
        table = broken.c[name].static if is_pypsa else broken[name]
        if count and len(rows := table.index[table[columns].notna().all(axis=1)]):
            index = rows[rng.integers(len(rows))]
            table.loc[index, columns] = change(table.loc[index, columns].to_numpy())
            if not converges(broken):
                count -= 1
                yield broken, name, index, "+".join(columns)


def peer_names(net: Any, element: str, index: Any) -> bool:
    """Tell whether pandapower's report has the element anywhere, which is generous."""

    def search(found: Any, is_under: bool) -> bool:
        if isinstance(found, dict):
            return any(search(each, is_under or element in str(key)) for key, each in found.items())
        if isinstance(found, list | tuple | set | np.ndarray):
            entries = list(found)[:1] if isinstance(found, tuple) else found
            return any(search(each, is_under) for each in entries)
        return (
            is_under
            and isinstance(found, int | np.integer)
            and not isinstance(found, bool)
            and found == index
        )

    try:
        return search(Diagnostic().diagnose_network(copy.deepcopy(net), report_style=None), False)
    except Exception:
        return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--hosts", nargs="+", default=["pandapower", "PyPSA"])
    options, rows = parser.parse_args(), []
    quiet()
    for host in options.hosts:
        rng, counts = np.random.default_rng(options.seed), Counter[str]()
        for name in TUNING if options.tuning else HELD_OUT:
            net = healthy(name) if host == "pandapower" else in_pypsa(healthy(name))
            if not converges(net):
                continue
            counts.update(nets=1, alarms=not gs.diagnose_ac(net).findings.empty)
            for broken, element, index, columns in planted(
                net, rng, 14 if host == "pandapower" else 7
            ):
                findings = gs.diagnose_ac(broken).findings
                is_named = len(findings) > 0 and tuple(findings.iloc[0, :2]) == (element, index)
                counts.update(slips=1, named=is_named, other=len(findings) and not is_named)
                if host == "pandapower" and not options.tuning:
                    counts.update(peer=peer_names(broken, element, index))
                if not is_named:
                    print(
                        name,
                        element,
                        index,
                        columns,
                        *findings["message"][:2],
                        sep=" | ",
                        file=sys.stderr,
                    )
        share = f"{counts['named']} ({100 * counts['named'] / counts['slips']:.0f} %)"
        peer = counts["peer"] if host == "pandapower" else ""
        rows.append(
            [host, counts["nets"], counts["alarms"], counts["slips"], share, counts["other"], peer]
        )
    header = [
        "Host",
        "Healthy nets",
        "With a finding",
        "Slips",
        "Named first",
        "Another named first",
    ]
    print_table([*header, "`pandapower.diagnostic` names"], rows)


if __name__ == "__main__":
    main()
