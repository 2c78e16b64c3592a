import json
import zipfile
from datetime import time

import openpyxl
import pytest

from napari_perfrecon import InputError
from napari_perfrecon.io.aif_table import AifTable, Reading, read_aif_table
from napari_perfrecon.study.state import Study
from napari_perfrecon.study.storage.archive import open_study, save_study
from tests.data import small_dsc


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "aif.csv").write_bytes(text.encode(encoding))
    return read_aif_table(tmp_path / "aif.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("time_s,plasma_mM\n0,0\n1.5,2.25\n3,1\n", 1),
        ("Zeit [min];Cp\r\n0;0\r\n1,5;2,25\r\n3;1\r\n;\r\n", 60),
        ("Prüfung 12, AIF\n\nTime (s)\tCp\t\n0\t0\t\n1,5\t2,25\t\n3\t1\t\n", 1),
        ('"t (ms)","Cp"\n"0","0"\n"1,5","2,25"\n"3","1"', 0.001),
        ("# time (min) Cp (mM)\n 0.0e0   0\n 1.5  2.25\n 3  1\n", 60),
        ("time_s,,note,Cp\n0,,a,0\n1.5,,b,2.25\n3,,,1\n", 1),
        ("0,0\n1.5,2.25\n3,1\n", None),
        (",time_s,aif\n0,0,0\n1,1.5,2.25\n2,3,1\n", 1),
        ("Cp (µM),time_s\n0,0\n2250,1.5\n1000,3\n", 1),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, unit, encoding):
    table = read(tmp_path, text, encoding)
    assert table.times.tolist() == [0, 1.5, 3] and table.values.tolist() == [0, 2.25, 1]
    assert table.seconds_per_unit == unit


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("t,c\n#DIV/0!,0\n1,1\n2,1\n3,1", "Line 2"),
        ("t,c\n0,0\n#N/A,1\n2,1\n3,1", "Line 3"),
        ("t,c\n0,0\n1,\n2,1\n3,1", "Line 3"),
        ("t,c\n0,\n1,1\n2,1\n3,1", "Line 2"),
        ("t_min,c\nn/a,0\n1,1\n2,1\n3,1", "Line 2"),
        ("t,c\n0,0\n1,nan\n2,1", "Line 3"),
        ("t,c\n0,0\n2,1\n1,1", "do not increase"),
        ("0,0,0,0\n1,5,2,25\n3,0,1,0", "4 columns"),
    ],
)
def test_unclear_tables_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "blood"),
    [
        ("Time,Cb\ns,mM\n0,0\n30,2.25\n90,0.5", True),
        ("Time (s),C_b (millimolar)\n0,0\n30,2.25\n90,0.5", True),
        ("Time (seconds),Blood plasma (mol/L)\n0,0\n30,0.00225\n90,5e-4", False),
        ("t [s],Blood [mM],Plasma [mM]\n0,0,0\n30,1.3,2.25\n90,0.3,0.5", False),
        ("t [min],Cp (µmol/ml)\n0,0\n0.5,2.25\n1.5,0.5", False),
        ('Time (s),Cp (uM)\n0,0\n30,"2,250"\n90,500', False),
        ("Zeit;Vollblut\n[s];[µmol l⁻¹]\n0;0\n30;2.250,0\n90;500", True),
        ("t (s)\tCp (micromoles per litre)\n0\t0\n30\t2 250\n90\t500", False),
        ("Time (mm:ss),Cp (mM)\n0:00,0\n0:30,2.25\n1:30,0.5", False),
        ("Time,Cp (mM)\n23:59:45,0\n00:00:15,2.25\n00:01:15,0.5", False),
    ],
)
def test_units_media_and_clocks(tmp_path, text, blood):
    table = read(tmp_path, text)
    assert (table.times * table.seconds_per_unit).tolist() == [0, 30, 90]
    assert table.values == pytest.approx([0, 2.25, 0.5])
    assert (table.blood, table.quantity) == (blood, "dce")
    assert ("whole blood" if blood else "plasma") in table.note


@pytest.mark.parametrize(
    ("text", "name", "answer"),
    [
        ("t;c\n0;0\n1;2,250\n2;1", "decimal", "comma"),
        ("t,left,right\n0,0,0\n1,9,2.25\n2,9,1", "column", 3),
        ("t,Cp,Cb\n0,0,0\n1,1.3,2.25\n2,0.6,1", "column", 3),
        ("a,b,index\n0,0,1\n1,2.25,2\n2,1,3", "time_column", 1),
        ("t,blood or plasma\n0,0\n1,2.25\n2,1", "medium", "plasma"),
        ("t,Cp (mg/ml)\n0,0\n1,2.25\n2,1", "unit", "mM"),
        ("t,Cp (mM)\n0,0\n1,2250\n2,1000", "unit", "uM"),
    ],
)
def test_a_refusal_names_the_flag_that_settles_it(tmp_path, text, name, answer):
    with pytest.raises(InputError, match=f"--aif-{name.replace('_', '-')} "):
        read(tmp_path, text)
    table = read_aif_table(tmp_path / "aif.csv", Reading(**{name: answer}))
    assert table.values == pytest.approx([0, 2.25, 1])


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Curve")
    for row in [["Exam"], [], ["Time", "Cb"], [None, "mM"]]:
        sheet.append([None, *row])
    for second, value in ((5, 0), (10, 2.125), (35, 1)):
        sheet.append([None, time(10, 0, second), value])
    book.save(tmp_path / "aif.xlsx")
    table = read_aif_table(tmp_path / "aif.xlsx")
    assert table.times.tolist() == [0, 5, 30] and table.values.tolist() == [0, 2.125, 1]
    assert table.blood and table.quantity == "dce"
    (tmp_path / "aif.xlsx").write_text("no workbook")
    with pytest.raises(InputError, match="damaged"):
        read_aif_table(tmp_path / "aif.xlsx")


def test_a_study_whose_table_has_no_note_opens(tmp_path):
    times = small_dsc().times
    table = AifTable(times, times**2, 60.0, True, "dce", "A note.")
    save_study(Study.of(small_dsc()).change(aif=table), tmp_path / "new")
    with zipfile.ZipFile(tmp_path / "new") as new, zipfile.ZipFile(tmp_path / "old", "w") as old:
        document = json.loads(new.read("study.json"))
        del document["study"]["aif"]["note"]
        for name in new.namelist():
            old.writestr(name, json.dumps(document) if name == "study.json" else new.read(name))
    assert open_study(tmp_path / "new").aif.note == "A note."
    stored = open_study(tmp_path / "old").aif
    assert (stored.seconds_per_unit, stored.blood, stored.note) == (60, True, "")
