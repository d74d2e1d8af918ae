"""The columns of each host that a profile can set. Files of profiles are named after them."""

_POWER = "p_mw q_mvar scaling in_service"
_PHASES = "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling in_service"
_SHARES = "const_i_p_percent const_i_q_percent const_z_p_percent const_z_q_percent"
#: For each table: the columns that only change injections, set points and ratings, and those
#: that change the circuit, so that each of their combinations needs its own conversion.
PANDAPOWER_VARYING = {
    "load": (_POWER, _SHARES),
    "sgen": (_POWER, ""),
    "storage": (_POWER, ""),
    "motor": ("pn_mech_mw loading_percent efficiency_percent cos_phi scaling in_service", ""),
    "asymmetric_load": (_PHASES, ""),
    "asymmetric_sgen": (_PHASES, ""),
    "gen": ("p_mw scaling vm_pu", "in_service slack_weight"),
    "ext_grid": ("vm_pu", "va_degree in_service slack_weight"),
    "ward": ("ps_mw qs_mvar", "pz_mw qz_mvar in_service"),
    "xward": ("ps_mw qs_mvar vm_pu", "pz_mw qz_mvar in_service"),
    "dcline": ("p_mw loss_percent loss_mw vm_from_pu vm_to_pu", "in_service"),
    "load_dc": ("p_dc_mw scaling in_service", ""),
    "shunt": ("", "p_mw q_mvar step in_service"),
    "svc": ("set_vm_pu", "in_service"),
    "ssc": ("set_vm_pu", "in_service"),
    "vsc": ("", "control_value_ac control_value_dc in_service"),
    "bus": ("", "in_service"),
    "line": ("max_i_ka df", "in_service parallel"),
    "line_dc": ("", "in_service"),
    "trafo": ("df", "tap_pos shift_degree in_service parallel"),
    "trafo3w": ("", "tap_pos in_service"),
    "impedance": ("", "in_service"),
    "switch": ("", "closed"),
}


_PORTS = ["", "2", "3", "4", "5"]
_BRANCH = "active r x g b num_parallel"
#: For each component: the attributes that PyPSA lets vary, and static ones, each of whose
#: combinations makes another circuit.
PYPSA_VARYING = {
    **dict.fromkeys(["Load", "Generator", "StorageUnit", "Store"], ("p_set q_set", "active")),
    "Link": ("p_set " + " ".join(f"efficiency{port}" for port in _PORTS), "active"),
    "Process": ("p_set " + " ".join(f"rate{port}" for port in range(6)), "active"),
    "Bus": ("v_mag_pu_set", ""),
    "ShuntImpedance": ("", "active g b"),
    "Line": ("s_max_pu s_nom", _BRANCH),
    "Transformer": ("s_max_pu phase_shift", f"{_BRANCH} s_nom tap_position tap_ratio"),
}
