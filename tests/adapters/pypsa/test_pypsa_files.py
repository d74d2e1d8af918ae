import numpy as np
import pandas as pd
import pytest
from support.pypsa_nets import every_component

import gridsync_plugin as gs

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore:numpy.ndarray size changed"
)


def assert_reads_as(path, network):
    found, expected = gs.read_case(path), gs.to_grid(network)
    assert found.snapshot == expected.snapshot
    np.testing.assert_allclose(gs.solve(found).flow, gs.solve(expected).flow, atol=1e-9)


def test_netcdf(tmp_path):
    network, path = every_component(), tmp_path / "my net.NC"
    network.export_to_netcdf(tmp_path / "a.nc")
    (tmp_path / "a.nc").rename(path)
    assert_reads_as(path, network)
    (tmp_path / "b.nc").write_bytes(path.read_bytes()[:5000])
    with pytest.raises(gs.ModelError, match=r"b\.nc: .*cut short"):
        gs.read_case(tmp_path / "b.nc")


@pytest.mark.parametrize(
    ("encoding", "delimiter"),
    [("utf-8", ","), ("utf-8-sig", ";"), ("utf-16", "\t"), ("latin-1", ",")],
)
def test_csv_folders_as_people_save_them(encoding, delimiter, tmp_path):
    network = every_component()
    network.add("Load", "Mühle", bus="a", p_set=[1.0, 2.0, 3.0])
    network.export_to_csv_folder(tmp_path)
    for path in list(tmp_path.glob("*.csv")):
        text = path.read_text(encoding="utf-8").replace(",", delimiter).replace("\n", "\r\n")
        path.unlink()
        path.with_suffix(".CSV").write_bytes(text.encode(encoding))
    assert_reads_as(tmp_path, network)


def test_a_truncated_table_is_named_by_its_line(tmp_path):
    every_component().export_to_csv_folder(tmp_path)
    path = tmp_path / "lines.csv"
    path.write_text("\n".join(path.read_text().splitlines()[:3])[:-20])
    with pytest.raises(gs.ModelError, match=r"lines\.csv, line 3"):
        gs.read_case(tmp_path)


def test_headers_in_another_order_and_spelling(tmp_path):
    network = every_component()
    network.export_to_csv_folder(tmp_path)
    path = tmp_path / "lines.csv"
    table = (
        pd.read_csv(path).iloc[:, ::-1].rename(columns=lambda name: name.replace("_", " ").title())
    )
    table.to_csv(path, index=False)
    assert_reads_as(tmp_path, network)
    path.write_text(path.read_text().replace("45.0", "#DIV/0!"))
    with pytest.raises(gs.ModelError, match="line 3: '#DIV/0!' under x"):
        gs.read_case(tmp_path)
