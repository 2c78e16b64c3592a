"""What fourfold acceleration does to the CBV of a DSC series: python acceleration.py SERIES"""

import sys
from dataclasses import replace

import numpy as np

import napari_perfrecon as pr

series = pr.read_series(sys.argv[1])
n_frames, _, n_y, n_x = series.data.shape
mask = pr.sampling_mask("radial", (n_frames, n_y, n_x), factor=4)
images = pr.reconstruct(pr.undersample(series.data, mask))

full, fast = (pr.analyse(one).maps["cbv"] for one in (series, replace(series, data=images)))
print(f"Median ratio of CBV: {np.nanmedian(fast / full):.2f}")
