"""The flags that lay anatomical scans under the maps."""

import argparse
from collections.abc import Sequence

from ..errors import InputError
from ..io.anatomy import preferred, scans_at
from ..series import OfferedScan
from ..study.state import Study
from ..study.steps import anatomy
from .commands import say


def with_anatomy_flags(study: Study, options: argparse.Namespace) -> Study:
    """The study with the scans of --anatomy. Says how each was placed."""
    wanted, align = options.anatomy_series, not options.no_align_anatomy
    if not (options.anatomy or wanted or align or study.anatomy):
        raise InputError("--no-align-anatomy needs a scan. Add --anatomy PATH.")
    found = [scans_at(path) for path in options.anatomy or ()]
    if wanted:
        every = [one for scans in found for one in scans] or study.source.beside
        offers = [_named(every, name) for name in wanted]
        offers += [scans[0] for scans in found if len(scans) == 1 and scans[0] not in offers]
    else:
        offers = [_obvious(scans) for scans in found]
    if not align:
        saved = (anatomy.with_alignment(study, one, False) for one in study.anatomy)
        study = study.change(anatomy=tuple(saved))
    study = anatomy.with_anatomy(study, [anatomy.open_anatomy(study, one, align) for one in offers])
    for scan in study.anatomy:
        print(f"{scan.name}: {anatomy.describe_alignment(study, scan)}")
        say("Warning", anatomy.anatomy_warnings(scan))
    return study


def _listed(scans: Sequence[OfferedScan]) -> str:
    return "; ".join(one.name for one in scans) or "none"


def _obvious(scans: Sequence[OfferedScan]) -> OfferedScan:
    if len(scans) == 1:
        return scans[0]
    if (best := preferred(scans)) is None:
        raise InputError(
            f"The folder of --anatomy holds several scans: {_listed(scans)}. Choose one with "
            "--anatomy-series."
        )
    others = _listed([one for one in scans if one is not best])
    say("Note", [f"The anatomy is {best.name}. --anatomy-series chooses another: {others}."])
    return best


def _named(scans: Sequence[OfferedScan], name: str) -> OfferedScan:
    if name.isdecimal():
        matches = [one for one in scans if one.name.lower().rstrip(")").endswith(f"series {name}")]
    else:
        matches = [one for one in scans if name.lower() in one.name.lower()]
    if len(matches) != 1:
        raise InputError(
            f"--anatomy-series {name} fits {len(matches)} of the scans: {_listed(scans)}. Give one "
            "series number."
        )
    return matches[0]
