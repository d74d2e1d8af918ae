"""Finds case30's second normal state, in which power circles the grid, and loads it."""

import pandapower.networks

import gridsync_plugin as gs

net = pandapower.networks.case30()
states = gs.run_all_normal_states(net)
print(states)

usual, wound = states
for cycle, turns in zip(gs.cycle_basis(states.grid), wound.winding, strict=True):
    if turns:
        print(f"{turns:+d} turn: {cycle}")
print(gs.stability(wound))

for name, state in [("usual", usual), ("second", wound)]:
    gs.run_convex_pf(net, winding=state.winding)
    print(
        f"In the {name} state the fullest line is at {net.res_line['loading_percent'].max():.0f} %."
    )
