"""The paper's real power flow, without and with losses, at given or estimated voltages."""
