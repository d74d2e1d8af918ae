"""A year of hourly load and solar power on the CIGRE medium voltage grid: what is overloaded?"""

import numpy as np
import pandapower.networks
import pandas as pd

import gridsync_plugin as gs

net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")

# Made-up shapes. SimBench's profiles, or a year of measurements, go in the same way.
hours = pd.date_range("2026-01-01", periods=8760, freq="h")
winter = np.cos(2 * np.pi * hours.dayofyear.to_numpy() / 365)
noon = -np.cos(2 * np.pi * hours.hour.to_numpy() / 24)
demand = 0.7 + 0.15 * winter + 0.25 * noon
sun = (0.7 * noon - 0.3 * winter).clip(min=0)


def profile(shape, rated):
    return pd.DataFrame(np.outer(shape, rated), index=hours, columns=rated.index)


profiles = {
    ("load", "p_mw"): profile(demand, net.load["p_mw"]),
    ("load", "q_mvar"): profile(demand, net.load["q_mvar"]),
    ("sgen", "p_mw"): profile(sun, net.sgen.loc[net.sgen["type"] == "PV", "p_mw"]),
}
year = gs.solve_series(net, profiles, model="ac", voltage_band=(0.92, 1.08))
print(year)

print(f"\nThe most loaded branches:\n{year.branches.nlargest(3, 'max_loading_percent')}")
print(f"\nThe lowest voltages:\n{year.buses.nsmallest(3, 'min_vm_pu')}")

gs.plot_duration_curve(year).figure.savefig("duration.png")
gs.plot_voltage_profile(year).figure.savefig("voltage_profile.png")
