"""CBV of a DSC series, one step at a time: python step_by_step.py SERIES OUTPUT.nii.gz"""

import sys

import napari_perfrecon as pr

source, target = sys.argv[1:]
series = pr.read_series(source)
concentration = pr.to_concentration(series, "dsc")
aif = pr.find_aif(series, "dsc")
maps = pr.dsc_maps(concentration, aif.values, aif.times)
pr.write_map(target, maps["cbv"], series, quantity="CBV", unit="ml/100 ml")
