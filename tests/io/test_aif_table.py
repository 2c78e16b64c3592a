import pytest

from napari_perfrecon import InputError
from napari_perfrecon.io.aif_table import read_aif_table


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
