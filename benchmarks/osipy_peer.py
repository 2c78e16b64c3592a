"""Times osipy on arrays in a file. It runs in osipy's own Python, which must be 3.12 or later."""

import json
import sys
import time

import numpy as np
from osipy.dce import fit_model
from osipy.dsc import compute_perfusion_maps

if __name__ == "__main__":
    data = np.load(sys.argv[1])
    start = time.perf_counter()
    fit_model("extended_tofts", data["dce"].T[:, None, None], data["dce_aif"], data["dce_times"])
    middle = time.perf_counter()
    curves = data["dsc"].T[:, None, None]
    compute_perfusion_maps(curves, data["dsc_aif"], data["dsc_times"], deconvolution_method="cSVD")
    print(json.dumps([middle - start, time.perf_counter() - middle]))
