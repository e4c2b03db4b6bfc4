"""The command `demo`."""

from pathlib import Path

from fertjax.cli.commands.cohort import show_forecast
from fertjax.cli.commands.fit import show_fits
from fertjax.cli.commands.project import show_projection
from fertjax.cli.commands.report import publish
from fertjax.cli.commands.sample import show_posterior
from fertjax.cli.commands.smooth import show_smoothed
from fertjax.cli.options import Device, Out, Seed
from fertjax.cli.running import say

SAMPLED_YEARS = 5
SHOWN_IN_FULL = ["Simulated West", "Simulated West 08"]


def demo(out: Out = Path("fertjax-demo"), seed: Seed = 0, device: Device = None) -> None:
    """Fit, sample, smooth, forecast and project a simulated example, and write a report."""
    import fertjax
    from fertjax.data.csv_text import write_csv
    from fertjax.data.example import example_areas
    from fertjax.data.files import whole_file
    from fertjax.runtime.hosts import leads

    table = fertjax.example(seed=seed)
    first, last = int(table["year"].min()), int(table["year"].max())
    say(
        f"Simulated data, not real: {table['population'].nunique()} populations from {first} to "
        f"{last}, made from seed {seed}. The first run also compiles, for about a minute."
    )
    towns, _ = example_areas(seed=seed)
    if leads():
        for name, rows in {"simulated.csv": table, "simulated-areas.csv": towns}.items():
            with whole_file(out / name) as file:
                write_csv(rows, file)

    say("\n1. Fitting 13 curves to every year")
    fits = fertjax.fit(table, device=device)
    show_fits(fits)
    say(f"2. Sampling the true rates of the last {SAMPLED_YEARS} years")
    recent = (last - SAMPLED_YEARS + 1, last)
    posterior = fertjax.sample(table, model="overdispersed", years=recent, seed=seed, device=device)
    show_posterior(posterior)
    say("3. Forecasting the cohorts that are still having children")
    forecast = fertjax.forecast(table, method="pooled", device=device)
    show_forecast(forecast)
    say(f"4. Smoothing the rates of {towns['population'].nunique()} simulated towns")
    areas = fertjax.smooth(towns, device=device)
    show_smoothed(areas)
    say("5. Projecting the next 15 years")
    future = fertjax.project(table, device=device)
    show_projection(future)

    results = [fits, posterior, forecast, areas, future]
    for result in results:
        result.save(out)
    publish(results, out, report=True, figures=None, population=SHOWN_IN_FULL)
