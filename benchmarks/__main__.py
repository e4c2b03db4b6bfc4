"""Run every benchmark, each in a process of its own: python -m benchmarks [--quick]"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

from benchmarks.measure import ROOT
from benchmarks.page import TITLES, machine, write_page

TOPICS = tuple(TITLES)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("--quick", action="store_true", help="smaller jobs; leaves docs/ alone")
parser.add_argument("--out", type=Path, default=ROOT / "results" / "benchmarks")
options = parser.parse_args()

out = options.out.resolve()
out.mkdir(parents=True, exist_ok=True)
results = {"machine": machine(), "quick": options.quick, "topics": {}}
for topic in TOPICS:
    file = out / f"{topic}.json"
    words = ["-m", f"benchmarks.{topic}", "--json", file, *["--quick"] * options.quick]
    subprocess.run([sys.executable, *words], cwd=ROOT, check=True)
    results["topics"][topic] = json.loads(file.read_text())
    file.unlink()
(out / "results.json").write_text(json.dumps(results, indent=1))
page = write_page(results, out if options.quick else ROOT / "docs")
print(f"Wrote {out / 'results.json'} and {page}")
