import pandas as pd
import pytest

import gridsync_plugin as gs
from gridsync_plugin.files.profile_files import read_profiles

STEPS = pd.to_datetime(["2026-02-03 00:00", "2026-02-03 00:15", "2026-02-04 12:00"])
LOAD = pd.DataFrame({0: [1.5, 1200.0, -0.25], 7: [2.0, 3.0, 4.125]}, STEPS.rename("time"))
CLEAN = LOAD.to_csv()
GERMAN = LOAD.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")


def folder_of(folder, **files):
    for title, text in files.items():
        (folder / f"{title}.csv").write_text(text, encoding="utf-8")
    return folder


def assert_is_load(frame):
    assert (list(frame.index), list(frame.columns)) == (list(STEPS), [0, 7])
    assert frame.to_numpy() == pytest.approx(LOAD.to_numpy(), rel=1e-14)


@pytest.mark.parametrize(
    ("title", "key"),
    [
        ("load.p_mw", ("load", "p_mw")),
        ("load-p_mw", ("load", "p_mw")),
        ("Loads P (MW)", ("load", "p_mw")),
        ("asymmetric_load_q_a_mvar", ("asymmetric_load", "q_a_mvar")),
        ("loads-p_set", ("Load", "p_set")),
        ("StorageUnit.p_set", ("StorageUnit", "p_set")),
    ],
)
def test_names_of_single_files(title, key, tmp_path):
    profiles = read_profiles(folder_of(tmp_path, **{title: CLEAN}) / f"{title}.csv")
    assert list(profiles) == [key]
    assert_is_load(profiles[key])


SAVED = {
    "German": GERMAN,
    "a title": "Winter 2026\nExported:;05.01.2026\n\n" + GERMAN,
    "no name for the steps": LOAD.rename_axis(None).to_csv(),
    "numbered rows": LOAD.reset_index().to_csv(),
    "the steps last": LOAD.reset_index().iloc[:, ::-1][[0, 7, "time"]].to_csv(index=False),
    "date and time apart": GERMAN.replace("time", "Datum;Uhrzeit").replace("2026 ", "2026;"),
    "kilowatts in the header": (1000 * LOAD).add_suffix(" [kW]").to_csv(),
    "kilowatts in a row": (1000 * LOAD).to_csv().replace("\n", "\n,kW,kW\n", 1),
    "indices with decimals": CLEAN.replace("time,0,7", "time,0.0,7.00"),
    "remarks": LOAD.assign(Remarks="checked").to_csv(),
    "a total": CLEAN + "Sum,1201.25,9.125\n",
}


@pytest.mark.parametrize("way", SAVED)
def test_profiles_as_people_save_them(way, tmp_path):
    assert_is_load(read_profiles(folder_of(tmp_path, load_p_mw=SAVED[way]))["load", "p_mw"])


def test_a_workbook_with_notes_and_rows_in_another_order(tmp_path):
    with pd.ExcelWriter(tmp_path / "year.xlsx", engine="openpyxl") as book:
        pd.DataFrame({"About": ["From the meters"]}).to_excel(book, sheet_name="Notes", index=False)
        LOAD.to_excel(book, sheet_name="Load p_mw", startrow=2, startcol=1)
        (1000 * LOAD[::-1]).to_excel(book, sheet_name="sgen.p_mw (kW)")
        (LOAD > 1.7).to_excel(book, sheet_name="load.in_service")
    profiles = read_profiles(tmp_path / "year.xlsx")
    assert list(profiles) == [("load", "p_mw"), ("sgen", "p_mw"), ("load", "in_service")]
    assert_is_load(profiles["load", "p_mw"])
    assert_is_load(profiles["sgen", "p_mw"])
    assert profiles["load", "in_service"][0].tolist() == [False, True, False]


def test_a_workbook_of_one_sheet_may_go_by_its_file_name(tmp_path):
    LOAD.to_excel(tmp_path / "load.p_mw.xlsx", engine="openpyxl")
    for path in (tmp_path, tmp_path / "load.p_mw.xlsx"):
        assert_is_load(read_profiles(path)["load", "p_mw"])


def test_labels_stay_text_unless_all_are_whole_numbers(tmp_path):
    (frame,) = read_profiles(folder_of(tmp_path, loads_p_set=",007,12\n0,1,2\n1,3,4\n")).values()
    assert frame.to_dict() == {"007": {0: 1, 1: 3}, "12": {0: 2, 1: 4}}


REFUSED = {
    r"load_p_mw\.csv, line 3: the empty cell under 0 is a gap": CLEAN.replace("1200.0", ""),
    "line 3: 'n/a' under 0 is a gap": CLEAN.replace("1200.0", "n/a"),
    "line 2: '1.305' under 4 could be": "step;4\n0;1.305\n1;980\n",
    "line 3: .* under time repeats an earlier row": CLEAN.replace("00:15", "00:00"),
    "line 2: 'x' under step is not a date": "step,0\nx,1\n1,2\n",
    "line 1: the column '0' repeats": CLEAN.replace(",7", ",0"),
    "line 2: '2.0' under column 3 has no header": CLEAN.replace(",7", ","),
    "line 1: the header is missing": CLEAN.partition("\n")[2],
    "has a header and no steps": "time,0,7\n",
    "is given in kvar": CLEAN.replace(",7", ",7 (kvar)"),
}


@pytest.mark.parametrize("told", REFUSED)
def test_gaps_and_ambiguity_are_named(told, tmp_path):
    with pytest.raises(gs.ModelError, match=told):
        read_profiles(folder_of(tmp_path, load_p_mw=REFUSED[told]))


@pytest.mark.parametrize(
    ("title", "text", "told"),
    [
        ("sgne_p_mw", CLEAN, r"sgne_p_mw\.csv is not named after .* like sgen\.p_mw"),
        ("wind", CLEAN, r"wind\.csv is not named after"),
        ("loads-p_mw", CLEAN, r"both give load\.p_mw"),
        ("sgen_p_mw", LOAD[:2].to_csv(), r"load_p_mw\.csv, line 4: .* no row in sgen_p_mw\.csv"),
        ("sgen_p_mw", ",0\n0,1\n", r"sgen_p_mw\.csv, line 2: .* not a step of load_p_mw\.csv"),
    ],
)
def test_files_that_do_not_belong_together(title, text, told, tmp_path):
    with pytest.raises(gs.ModelError, match=told):
        read_profiles(folder_of(tmp_path, load_p_mw=CLEAN, **{title: text}))


def test_paths_without_profiles(tmp_path):
    for path, told in [(tmp_path, "holds no profile"), (tmp_path / "absent", "no such file")]:
        with pytest.raises(gs.ModelError, match=told):
            read_profiles(path)


def test_a_profile_out_of_reach_is_named(tmp_path):
    (tmp_path / "load.p_mw.csv").write_text("step,0\n0,1.5\n")
    (tmp_path / "sgen.p_mw.ods").write_text("")
    with pytest.warns(gs.GridSyncWarning, match=r"sgen\.p_mw\.ods is passed over"):
        assert list(read_profiles(tmp_path)) == [("load", "p_mw")]
