"""Fits dcmri's tissue models to the curves in a file. It runs in dcmri's own Python."""

import json
import sys
import time

import numpy as np
from dcmri import conc_tissue
from scipy.optimize import curve_fit

#: Starting values and upper limits, with rates in 1/s.
PARAMETERS = {"Fb": (0.005, 1), "PS": (0.001, 1), "vb": (0.05, 1), "vi": (0.2, 1)}


def fit(curve: np.ndarray, aif: np.ndarray, times: np.ndarray, kinetics: str) -> float:
    """Plasma flow in ml/100 ml/min."""
    names = list(PARAMETERS)[: 4 if kinetics == "2CX" else 3]
    start, limits = zip(*(PARAMETERS[name] for name in names), strict=True)

    def model(t: np.ndarray, *values: float) -> np.ndarray:
        given = dict(zip(names, values, strict=True))
        return np.asarray(conc_tissue(aif, t=t, kinetics=kinetics, H=0, **given))

    return float(6000 * curve_fit(model, times, curve, start, bounds=(0, limits))[0][0])


if __name__ == "__main__":
    data, begun = np.load(sys.argv[1]), time.process_time()
    flows = [fit(curve, data["aif"], data["times"], sys.argv[2]) for curve in data["curves"].T]
    print(json.dumps([(time.process_time() - begun) / len(flows), flows]))
