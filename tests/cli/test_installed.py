import os
import subprocess
import sys

import fertjax as fj


def test_the_demo_runs_from_a_wheel_outside_the_checkout(request, tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "wheel", *offline, "-w", tmp_path, request.config.rootpath], check=True)
    (wheel,) = tmp_path.glob("fertjax-*.whl")
    subprocess.run([*pip, "install", *offline, "--target", tmp_path / "site", wheel], check=True)

    code = "import fertjax.cli.app as cli; print(cli.__file__); cli.main()"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    run = subprocess.run(
        [sys.executable, "-c", code, "demo"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert (
        run.stdout.startswith(str(tmp_path / "site")) and "Simulated data, not real" in run.stderr
    )
    out = tmp_path / "fertjax-demo"
    assert (fj.load(out / "fits.json").summary["status"] == "ok").all()
    assert len(fj.load(out / "posterior.json").series) == 20
    assert fj.load(out / "forecast.json").cohorts["cfr"].between(1, 3).all()
    assert (fj.load(out / "smoothed.json").summary["status"] == "ok").all()
    assert "Simulated North" in (out / "report.html").read_text(encoding="utf-8")
