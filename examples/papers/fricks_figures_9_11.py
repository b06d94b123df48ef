"""Fricks et al., figures 9 and 11: the completion time of three jobs under each memory policy

Writes fricks_figures_9_11.png. With --quick the tolerance is looser. The paper solves the net in discrete time, as
method="discrete" does; for whole curves that need only be right to the eye, simulation is the quicker.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import phspn

times, tolerance = np.arange(0, 301, 4), 0.1 if "--quick" in sys.argv else 0.02
model = phspn.load_example("multitasking")

figure, panels = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for axes, period in zip(panels, [1, 2], strict=True):
    for policy in ["prs", "prd", "pri"]:
        net = model.replace(parameters={"operative": period}, policies={"producer": policy})
        solution = phspn.solve(net, at=times, method="simulate", atol=tolerance)
        values, errors = np.array([(result.value, result.error) for result in solution.results]).T
        axes.plot(times, values, label=policy)
        axes.fill_between(times, values - errors, values + errors, alpha=0.2)
    axes.set(xlabel="time", ylabel="probability that all jobs are done", title=f"operative period of {period}")
    axes.legend()
figure.savefig("fricks_figures_9_11.png")
