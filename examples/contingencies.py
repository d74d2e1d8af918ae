"""N-1 of the New England grid over a day: which branches are overloaded, and by which outage?"""

import numpy as np
import pandapower.networks
import pandas as pd

import gridsync_plugin as gs

net = pandapower.networks.case39()

# Load and generation follow one made-up shape, which peaks at the case's own values.
hours = pd.RangeIndex(24, name="hour")
shape = 0.8 + 0.2 * np.cos(2 * np.pi * (hours.to_numpy() - 18) / 24)
profiles = {
    (element, column): pd.DataFrame(
        np.outer(shape, net[element][column]), hours, net[element].index
    )
    for element, column in [("load", "p_mw"), ("load", "q_mvar"), ("gen", "p_mw")]
}
lines = {"line": {"index": net.line.index}}
found = gs.run_contingencies(net, outages=lines, profiles=profiles, model="ac")
print(found)

print(f"\nThe most loaded branches:\n{found.branches.nlargest(5, 'max_loading_percent').round(1)}")
print(f"\nThe outages with the most overloads:\n{found.outages.nlargest(5, 'overloads').round(1)}")

gs.plot_network(found).figure.savefig("contingencies.png")
