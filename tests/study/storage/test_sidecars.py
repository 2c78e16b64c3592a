from napari_perfrecon.perfusion.dsc.settings import DscSettings
from napari_perfrecon.recon.settings import ReconSettings
from napari_perfrecon.study.storage.sidecars import settings_record


def test_released_keys_and_values_stay_whatever_the_labels():
    record = settings_record(ReconSettings(iterations=3), DscSettings(method="tikhonov"))
    released = {"Most iterations": "3", "Method": "GFBS with low rank", "Tikhonov weight": "4 %"}
    assert released.items() <= record.items() and "SVD threshold" not in record
