import inspect
import typing

import pytest
from support.cases import write_case

import gridsync_plugin as gs

CALLS = {
    "to_grid": lambda x, **model: gs.to_grid(x, **model).capacity.tolist(),
    "solve": lambda x, **model: gs.solve(x, **model).flow.tolist(),
    "series": lambda x, **model: gs.solve_series(x, [[0, 9, -5, 0]], **model).flow.iloc[0].tolist(),
    "states": lambda x, **model: gs.normal_states(x, **model)[0].energy,
    "margin": lambda x, **model: gs.sync_margin(x, **model).factor,
    "bounds": lambda x, **model: gs.dc_error_bounds(x, **model).projected_bound,
    "outages": lambda x, **model: gs.screen_outages(x, **model)["max_loading"].tolist(),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_path_stands_for_its_grid(call, tmp_path):
    path = write_case(tmp_path)
    assert call(path) == call(str(path)) == call(gs.read_case(path))
    held = call(path, voltage="setpoint")
    assert call(path) != held == call(gs.read_case(path, voltage="setpoint"))
    with pytest.raises(gs.ModelError, match="already chosen"):
        call(gs.read_case(path), voltage="setpoint")


def test_a_name_stands_for_its_case():
    assert gs.compare_with_ac("case9.m").ac_converged
    assert len(gs.cycle_basis("case9.m")) == 1
    assert len(gs.resistance_distance("case9.m")) == 9


def test_a_file_has_no_tables_to_fill():
    with pytest.raises(gs.ModelError, match="no result tables"):
        gs.run_convex_pf("case9.m")


def test_no_public_parameter_is_untyped():
    for function in filter(inspect.isfunction, (getattr(gs, name) for name in gs.__all__)):
        hints = typing.get_type_hints(function)
        assert set(inspect.signature(function).parameters) <= set(hints), function
        assert typing.Any not in hints.values(), function
