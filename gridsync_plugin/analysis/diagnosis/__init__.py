"""Why an AC power flow fails: its limit, a proof, the weak buses and implausible data."""
