"""Host networks to grids, and states back to hosts: the only code that knows a host."""
