import csv
import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from napari_perfrecon.cli import main
from napari_perfrecon.study.state import Study
from napari_perfrecon.study.storage.settings_file import SettingsFile, save_settings_file
from tests.data import save, small_dsc, voxels


@pytest.fixture
def cohort(tmp_path):
    """The arguments for six good cases of the same name, and one bad case."""
    study = Study.of(small_dsc())
    settings = SettingsFile.of(
        study.change(
            sampling=study.sampling.replace(factor=2), recon=study.recon.replace(iterations=10)
        )
    )
    save_settings_file(
        SettingsFile("dsc", True, False, settings.sections), tmp_path / "settings.json"
    )
    paths = [tmp_path / f"case{index}" / "dsc.nii" for index in range(7)]
    for index, path in enumerate(paths):
        path.parent.mkdir()
        save(path, small_dsc(seed=index).data, step=1.5, sidecar={"EchoTime": 0.03})
    paths[2].write_bytes(b"not an image")
    return ["batch", *map(str, paths), "--settings", str(tmp_path / "settings.json")]


def summary(folder):
    with (folder / "summary.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_bad_case_stops_no_other_and_a_rerun_does_only_what_is_left(cohort, tmp_path, capsys):
    out = tmp_path / "out"
    assert main([*cohort, "-o", str(out)]) == 1
    rows = summary(out)
    assert [row["status"] for row in rows] == ["done", "done", "failed", *["done"] * 4]
    assert "damaged" in rows[2]["message"] and not (out / "case2_dsc").exists()
    assert float(rows[0]["median CBV (ml/100 g)"]) == pytest.approx(8.8, rel=0.1)
    save(tmp_path / "case2/dsc.nii", small_dsc().data, step=1.5)
    save(tmp_path / "case3/dsc.nii", small_dsc(seed=9).data, step=1.5)
    capsys.readouterr()
    assert main([*cohort, "-o", str(out)]) == 0
    assert "2 done, 5 finished earlier, 0 failed" in capsys.readouterr().out


# distributed leaves the killed worker's sockets to the garbage collector.
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_that_loses_a_worker_gives_the_local_results(cohort, tmp_path):
    from distributed import Client, LocalCluster

    main([*cohort, "-o", str(tmp_path / "local")])
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        workers = client.run(os.getpid)
        running = pool.submit(
            main, [*cohort, "-o", str(tmp_path / "far"), "--scheduler", cluster.scheduler_address]
        )
        while not (busy := [address for address, tasks in client.processing().items() if tasks]):
            assert not running.done()
            time.sleep(0.01)
        psutil.Process(workers[busy[0]]).kill()
        assert running.result(200) == 1
    assert summary(tmp_path / "far") == summary(tmp_path / "local")
    assert {path.name for path in (tmp_path / "far").iterdir()} == {
        path.name for path in (tmp_path / "local").iterdir()
    }
    for path in (tmp_path / "local").glob("*/cbf.nii.gz"):
        assert np.array_equal(
            voxels(path), voxels(tmp_path / "far" / path.parent.name / path.name), equal_nan=True
        )
