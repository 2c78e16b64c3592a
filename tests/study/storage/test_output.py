import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from napari_perfrecon.errors import InputError
from napari_perfrecon.study.storage.output import RECORD, is_whole, keep_same_run, saving

FIRST = (
    "cbf.nii.gz",
    "cbf.json",
    "aif.csv",
    "report.html",
    "dicom/cbv/0001.dcm",
    "dicom/cbv/0002.dcm",
)
SECOND = ("cbf.nii.gz", "cbf.json", "aif.csv", "dicom/cbv/0001.dcm")


def put(folder, names, text):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def run(folder, names, text, **options):
    with saving(folder, text, **options) as output:
        put(output.path, names, text)
    return " ".join(output.notes)


def content(folder):
    files = (one for one in folder.rglob("*") if one.is_file() and one.name != RECORD)
    return {one.relative_to(folder).as_posix(): one.read_text() for one in files}


def test_a_run_replaces_the_whole_earlier_one_and_nothing_else(tmp_path):
    run(tmp_path, FIRST, "a")
    put(tmp_path, mine := ["notes.txt", "dicom/cbv/notes.txt", "k2.nii.gz"], "mine")
    assert "report.html" in run(tmp_path, SECOND, "b")
    assert content(tmp_path) == dict.fromkeys(SECOND, "b") | dict.fromkeys(mine, "mine")


@pytest.mark.parametrize(
    ("mine", "beside"),
    [
        ("aif.csv", ["aif_2.csv"]),
        ("cbf.json", ["cbf_2.nii.gz", "cbf_2.json"]),
        ("cbf.nii.gz", ["cbf_2.nii.gz", "cbf_2.json"]),
        ("cbf.hdr", ["cbf_2.nii.gz", "cbf_2.json"]),
        ("dicom/cbv/0002.dcm", ["dicom/cbv_2/0001.dcm"]),
    ],
)
@pytest.mark.parametrize("earlier", [False, True])
def test_a_users_file_is_written_beside_in_every_later_run(tmp_path, mine, beside, earlier):
    if earlier:
        run(tmp_path, FIRST, "a")
    put(tmp_path, [mine], "mine")
    for text in "bc":
        assert "_2" in run(tmp_path, SECOND, text)
        found = content(tmp_path)
        assert found.pop(mine) == "mine" and set(beside) <= set(found)
        if earlier and mine in ("cbf.nii.gz", "cbf.hdr"):
            assert found.pop("cbf.json") == "a"
        assert list(found.values()) == [text] * len(SECOND)


def test_our_own_files_become_the_users_once_they_are_inputs(tmp_path):
    out = tmp_path / "out"
    run(out, FIRST, "a")
    (tmp_path / "link.csv").symlink_to(out / "aif.csv")
    run(out, SECOND, "b", inputs=[tmp_path / "link.csv", out / "cbf.nii.gz", out / "dicom"])
    run(out, SECOND, "c")
    assert {name for name, text in content(out).items() if text == "a"} == set(FIRST) - {
        "report.html"
    }


def test_links_and_a_wrong_record_lead_nowhere_else(tmp_path):
    out, far = tmp_path / "out", tmp_path / "far"
    run(out, FIRST, "a")
    shutil.move(out / "dicom", far)
    (out / "dicom").symlink_to(far)
    record = json.loads((out / RECORD).read_text())
    record["files"]["../far/cbv/0001.dcm"] = record["files"]["aif.csv"]
    (out / RECORD).write_text(json.dumps(record))
    run(out, SECOND, "b")
    assert list(content(far).values()) == ["a", "a"] and (out / "dicom_2/cbv/0001.dcm").exists()


def test_parts_of_one_run_add_up(tmp_path):
    for names in (["cbf.dcm"], ["aif.csv"]):
        run(tmp_path, names, "a", keep=keep_same_run)
    assert content(tmp_path) == {"cbf.dcm": "a", "aif.csv": "a"}
    run(tmp_path, ["aif.csv"], "b", keep=keep_same_run)
    assert content(tmp_path) == {"aif.csv": "b"}


@pytest.mark.parametrize("locked", ["report.html", "dicom/cbv/0001.dcm"])
def test_a_file_that_cannot_be_moved_leaves_the_earlier_run_whole(tmp_path, monkeypatch, locked):
    run(tmp_path, FIRST, "a")
    move = Path.replace

    def refuse(source, target):
        if source == tmp_path / locked:
            raise PermissionError(13, "In use")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(InputError, match="In use"):
        run(tmp_path, SECOND, "b")
    assert content(tmp_path) == dict.fromkeys(FIRST, "a") and is_whole(tmp_path)


KILLED = """
import os, pathlib, sys
from tests.study.storage.test_output import FIRST, SECOND, run
move = pathlib.Path.replace
for step in range(14):
    folder = pathlib.Path(sys.argv[1], str(step))
    run(folder, FIRST, "a")
    if os.fork() == 0:
        left = iter(range(step, -1, -1))
        pathlib.Path.replace = lambda *paths: move(*paths) if next(left) else os._exit(9)
        run(folder, SECOND, "b")
        os._exit(0)
    assert os.wait()[1]
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_at_any_step_mixes_nothing_and_is_repaired(tmp_path):
    root = Path(__file__).parents[3]
    subprocess.run(
        [sys.executable, "-c", KILLED, tmp_path],
        check=True,
        env=os.environ | {"PYTHONPATH": str(root)},
    )
    for folder in [tmp_path / str(step) for step in range(14)]:
        shown = {text for name, text in content(folder).items() if "unfinished" not in name}
        assert len(shown) <= 1 and not is_whole(folder)
        run(folder, SECOND, "c")
        assert content(folder) == dict.fromkeys(SECOND, "c") and is_whole(folder)


def test_two_saves_at_once_take_turns(tmp_path):
    def slowly(text):
        with saving(tmp_path, text) as output:
            for name in FIRST:
                put(output.path, [name], text)
                time.sleep(0.01)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(slowly, "ab"))
    assert content(tmp_path) in (dict.fromkeys(FIRST, "a"), dict.fromkeys(FIRST, "b"))


def test_a_record_of_version_1_is_read_and_a_newer_or_damaged_one_refused(tmp_path):
    put(tmp_path, ["aif.csv"], "a")
    shutil.copy(Path(__file__).parent / "fixtures/output-1.json", tmp_path / RECORD)
    run(tmp_path, ["cbf.dcm"], "b")
    assert content(tmp_path) == {"cbf.dcm": "b"}
    text = (tmp_path / RECORD).read_text()
    for bad, cause in ((text.replace('"version": 1', '"version": 9'), "newer"), ("[]", "damaged")):
        (tmp_path / RECORD).write_text(bad)
        with pytest.raises(InputError, match=cause):
            run(tmp_path, SECOND, "c")
