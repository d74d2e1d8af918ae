"""lightsim2grid with KLU, on the lossless twin of a pandapower case and on the case itself."""

from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks
from lightsim2grid import AlgorithmType
from lightsim2grid.lightsim2grid_cpp import ContingencyAnalysisCPP, TimeSeriesCPP
from lightsim2grid.network import init_from_pandapower

#: Per unit on 100 MVA. The benchmark checks that our own mismatch is no larger.
TOLERANCE = 1e-8
_MOST_STEPS = 30


def load(name: str, twin: bool) -> Any:
    """The twin has no losses and holds every bus at 1 pu, so that AC is the sine flow."""
    net = getattr(pandapower.networks, name)()
    if twin:
        net.line[["r_ohm_per_km", "c_nf_per_km", "g_us_per_km"]] = 0.0
        net.trafo[["vkr_percent", "pfe_kw", "i0_percent"]] = 0.0
        net.shunt[["p_mw", "q_mvar"]] = 0.0
        held = np.append(net.gen["bus"], net.ext_grid["bus"])
        pp.create_gens(net, net.bus.index.difference(held), 0.0, min_q_mvar=-1e9, max_q_mvar=1e9)
        net.gen["vm_pu"] = net.ext_grid["vm_pu"] = 1.0
    return net


class Peer:
    def __init__(self, net: Any) -> None:
        self._net, self._model = net, init_from_pandapower(net)
        self._model.change_algorithm(AlgorithmType.NR_KLU)
        self._model.deactivate_result_computation()
        self._model.change_algorithm(AlgorithmType.DC_KLU)
        self._flat = np.ones(len(net.bus), dtype=complex)
        self._base = self.solve()

    def solve(self) -> Any:
        """Start from its own DC flow, which is faster than its flat start."""
        start = self._model.dc_pf(self._flat.copy(), 1, TOLERANCE)
        voltage = self._model.ac_pf(start, _MOST_STEPS, TOLERANCE * self._net.sn_mva)
        assert len(voltage), "the peer did not converge"
        return voltage

    def set_loads(self, load_mw: Any) -> None:
        changed = np.ones(len(load_mw), dtype=bool)
        self._model.update_loads_p(changed, load_mw.astype(np.float32))

    def series(self, gen_mw: Any, sgen_mw: Any, load_mw: Any) -> Any:
        computer = TimeSeriesCPP(self._model)
        computer.change_algorithm(AlgorithmType.NR_KLU)
        extra = len(self._model.get_generators()) - gen_mw.shape[1]
        load_mvar = np.tile(self._net.load["q_mvar"].to_numpy(), (len(load_mw), 1))
        computer.compute_Vs(
            np.pad(gen_mw, [(0, 0), (0, extra)]),
            sgen_mw,
            load_mw,
            load_mvar,
            self._base.copy(),
            _MOST_STEPS,
            TOLERANCE * self._net.sn_mva,
        )
        return np.array(computer.get_voltages())

    def outages(self, branches: Any) -> Any:
        """Each outage starts from the solved base case. Branches are the lines, then the trafos."""
        computer = ContingencyAnalysisCPP(self._model)
        computer.change_algorithm(AlgorithmType.NR_KLU)
        computer.add_multiple_n1([int(branch) for branch in branches])
        computer.compute(self._base.copy(), _MOST_STEPS, TOLERANCE * self._net.sn_mva)
        return computer
