"""Draws this example's figure from a result: python figure.py pumping.h5"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from parallel_repcnld import load

run = load(sys.argv[1])
data = run.observed_data
radii, minutes, measured = data["points"].values[:, 0], data["times"].values, data["values"].values
replicates = run.posterior_predictive["values"].values.reshape(-1, len(measured))
low, middle, high = np.quantile(replicates, [0.05, 0.5, 0.95], axis=0)

figure = Figure(figsize=(8, 3), layout="constrained")
fit, residuals = figure.subplots(1, 2, sharex=True)
for number, radius in enumerate(np.unique(radii)):
    own, colour = radii == radius, f"C{number}"
    fit.fill_between(minutes[own], low[own], high[own], color=colour, alpha=0.25, linewidth=0)
    fit.plot(minutes[own], measured[own], ".", color=colour, label=f"{radius:g} m from the well")
    residuals.plot(minutes[own], (measured - middle)[own], ".-", color=colour, linewidth=0.7)
residuals.axhline(0, color="grey", linewidth=0.7)
fit.set(xscale="log", xlabel="time (min)", ylabel="drawdown (m)", title="Data and 90 % prediction")
residuals.set(xlabel="time (min)", ylabel="measured − predicted (m)", title="Residuals")
fit.legend(frameon=False)
figure.savefig(Path(__file__).with_name("posterior.png"), dpi=90)
