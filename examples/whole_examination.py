"""From a DSC or DCE examination to its maps: python whole_examination.py SERIES OUTPUT_FOLDER"""

import sys

import numpy as np

import napari_perfrecon as pr

source, folder = sys.argv[1:]
analysis = pr.analyse(source, output=folder)

for name, values in analysis.maps.items():
    print(f"{name}: median {np.nanmedian(values):.3g}")
for warning in analysis.warnings:
    print(f"Warning: {warning}")
