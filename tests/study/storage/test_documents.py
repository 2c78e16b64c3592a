import pytest

from napari_perfrecon.errors import InputError
from napari_perfrecon.gui.steps.reconstruct.presets import presets_path, read_presets
from napari_perfrecon.study.storage.settings_file import read_settings_file

HEAD = '{"version": 1, "kind": "dsc",\n'


@pytest.mark.parametrize(
    ("text", "place"),
    [
        (HEAD + '"dsc": {},\r\r"recon": {,}}', "line 4"),
        ("[]", "line 1"),
        ('{"kind": "dsc"}', "'version'"),
        ('{"version": 1, "kind": ["dsc"]}', "'kind'"),
        (HEAD + '"kind": "dce"}', "'kind'.*twice"),
        (HEAD + '"reconstruct": "no"}', "'reconstruct'"),
        (HEAD + '"recon": {"smoothing": NaN}}', "'recon.smoothing'.*cannot be nan"),
        (HEAD + '"dsc": 3}', "'dsc'"),
        (HEAD + '"dcs": {}}', "'dcs'"),
        (HEAD + '"acquisition": {"te": 30}}', "'acquisition.te'.*30000 ms"),
        (HEAD + '"recon": {"colour": 1}}', "'recon.colour'"),
        (HEAD + '"recon": {"window": 6}}', "'recon'.*odd"),
    ],
)
def test_bad_settings_are_refused_with_their_line_or_key(tmp_path, text, place):
    (tmp_path / "s.json").write_bytes(text.encode())
    with pytest.raises(InputError, match=f"s.json.*{place}"):
        read_settings_file(tmp_path / "s.json")


@pytest.mark.parametrize(
    ("presets", "place"),
    [
        ('{"soft": {"iterations": -1}}', "'presets.soft.iterations'"),
        ("\n{]", "line 2"),
        ("3", "'presets'"),
    ],
)
def test_bad_presets_are_refused_with_their_line_or_key(presets, place):
    presets_path().parent.mkdir()
    presets_path().write_text(f'{{"version": 1, "presets": {presets}}}')
    with pytest.raises(InputError, match=place):
        read_presets()
