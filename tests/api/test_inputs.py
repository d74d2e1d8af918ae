import inspect
import typing

import pandas as pd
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


def test_a_warning_that_was_held_back_points_at_the_users_line():
    with pytest.warns(gs.GridSyncWarning, match="Did you mean 'losses'") as told:
        gs.solve_series(
            "case9.m", {("bus", "injection_mw"): pd.DataFrame({5: [-90.0]})}, loses=True
        )
    assert [each.filename for each in told] == [__file__]


def test_injections_by_node_in_exact_ac_give_the_published_solution_and_its_tables():
    """MATPOWER's case9 loses 4.641 MW, and its slack gives 71.64 MW and 27.05 Mvar."""
    scheduled_mw = [0, 163, 85, 0, -90, 0, -100, 0, -125]
    result = gs.solve_series("case9.m", [scheduled_mw] * 4, model="ac")
    start_mw, end_mw = (result.table("branch", f"p_{end}_mw") for end in ("from", "to"))
    assert (start_mw + end_mw).sum(axis=1).tolist() == pytest.approx([4.641] * 4, abs=5e-4)
    assert start_mw.at[3, 1] == pytest.approx(71.64, abs=5e-3)
    assert result.table("branch", "q_from_mvar").at[3, 1] == pytest.approx(27.05, abs=5e-3)
    assert result.table("bus", "vm_pu").at[0, 9] == pytest.approx(0.996, abs=5e-4)
    with pytest.raises(gs.ModelError, match="no such column"):
        result.table("bus", "volts")
