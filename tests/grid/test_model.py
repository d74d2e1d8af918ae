import pickle
import subprocess
import sys

import numpy as np
import pytest
from support.graphs import random_grid

import gridsync_plugin as gs


def test_a_grid_shows_its_parts_under_the_users_labels():
    grid = gs.Grid.from_edges([("a", "b"), ("c", "b")], [2.0, 3.0], {"a": 1.0, "c": -1.0}, [0, 0.1])
    assert grid.injection.to_dict() == {"a": 1.0, "b": 0.0, "c": -1.0}
    assert grid.capacity.to_dict() == {("a", "b"): 2.0, ("c", "b"): 3.0}
    assert grid.shift["c", "b"] == 0.1
    rows = dict(zip(grid.nodes, grid.incidence.toarray().tolist(), strict=True))
    assert rows == {"a": [1, 0], "b": [-1, -1], "c": [0, 1]}


def test_parallel_edges_get_their_own_labels():
    grid = gs.Grid.from_edges([(0, 1), (0, 1)], [1.0, 3.0], [1.0, -1.0])
    assert gs.solve(grid).flow.to_dict() == pytest.approx({(0, 1, 0): 0.25, (0, 1, 1): 0.75})


def test_a_grid_cannot_be_changed():
    capacity = np.array([2.0])
    grid = gs.Grid.from_edges([(0, 1)], capacity, [1.0, -1.0])
    capacity[0] = 9.0
    grid.incidence.data[:] = 7.0
    with pytest.raises(AttributeError):
        grid.capacity = capacity
    with pytest.raises(ValueError, match="read-only"):
        grid.capacity.to_numpy()[0] = 9.0
    assert gs.solve(grid).angle[1] == pytest.approx(-np.pi / 6)


def test_a_solved_state_can_be_pickled():
    state = gs.solve(random_grid(1, shift=3.0))
    copy = pickle.loads(pickle.dumps(state))
    assert gs.solve(copy.grid).verdict == copy.verdict == state.verdict


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (([(0, 1)], np.nan, 0.0), "capacity of edge 0–1"),
        (([(0, 1)], 1.0, [np.inf, 0]), "injection at node 0"),
        (([(0, 1)], 1.0, 0.0, np.nan), "phase shift of edge 0–1"),
        (([(0, 1)], [1.0, 2.0], 0.0), "each of the 1 edges"),
        (([(0, 1)], 1j, 0.0), "real numbers"),
        (([(0, 2)], 1.0, [1.0, -1.0]), "names 2"),
        (([(0, 1)], 1.0, [1.0, 0.0]), "sum to 1 MW"),
        (([("a", "b")], 1.0, [1.0, -1.0]), "give a mapping"),
        (([(0, 1, 2)], 1.0, 0.0), "pairs of nodes"),
        (([], 1.0, []), "empty"),
    ],
)
def test_bad_input_is_named(arguments, told):
    with pytest.raises(gs.ModelError, match=told):
        gs.Grid.from_edges(*arguments)


def test_the_package_imports_nothing_heavy():
    heavy = {"pandapower", "pypsa", "matplotlib", "numba", "distributed"}
    code = (
        "import sys, gridsync_plugin as gs;"
        "gs.solve(gs.Grid.from_edges([(0, 1)], 2, [1, -1]));"
        f"print(sorted({heavy} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
