"""Make the prior that ships in the package: `python scripts/make_prior.py`.

It reads `data/hfd-2014/asfrVV.txt` under FERTJAX_DATA (default ../shared). Only derived values
are written: shape components, variances, weights and error scales.
"""

import os
from dataclasses import replace
from pathlib import Path

import fertjax

ROOT = Path(__file__).parent.parent
CREDIT = (
    "Derived from the Human Fertility Database, release of 25 September 2014. Max Planck Institute "
    "for Demographic Research (Germany) and Vienna Institute of Demography (Austria), "
    "www.humanfertility.org, CC BY 4.0."
)

if __name__ == "__main__":
    folder = Path(os.environ.get("FERTJAX_DATA", ROOT.parent / "shared"))
    prior = fertjax.calibrate(folder / "data/hfd-2014/asfrVV.txt")
    prior = replace(prior, settings={**prior.settings, "credit": CREDIT}, notices=())
    prior.save(ROOT / "fertjax/cohort/calibration/hfd-2014-prior.json")
    print(prior, prior.error_scales, sep="\n")
