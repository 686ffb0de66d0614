"""The paper's four analyses, on a simulated fertilizer experiment. Its own data is not public."""

from dataclasses import replace

import pandas as pd
from matplotlib.figure import Figure

from rankrl import plots
from rankrl._analysis import Analysis
from rankrl._goals import Goal, Max, Min
from rankrl._rank import rank_units
from rankrl._report import ranking_page
from rankrl.envs._fertilizer import Fertilizer
from rankrl.experiments._studies.study import Findings, Lab, experiment

_ANALYSES: dict[str, dict[str, Goal]] = {
    "weight": {"weight": Max()},
    "calcium": {"calcium": Max()},
    "nitrogen": {"nitrogen": Min()},
    "joint": {"weight": Max(importance=2), "calcium": Max(), "potassium": Max(), "sodium": Min()},
}
_SIMULATED = "These plants are simulated. They are not the paper's data, nor fitted to it."


def run(lab: Lab) -> Findings:
    rows, pages = [], {}
    figure = Figure(figsize=(15, 15), layout="constrained")
    figure.suptitle(_SIMULATED)
    for (name, goals), panels in zip(_ANALYSES.items(), figure.subplots(4, 3), strict=True):
        env = Fertilizer(goals=goals)
        # One seed gives the same plants, whichever of their measurements the goals name.
        units = replace(experiment(env, 10, lab.seed), warnings=(_SIMULATED,))
        for model in "paper", "calibrated":
            result = rank_units(units, Analysis(model=model, seed=lab.seed))
            rows.append({
                "analysis": f"{name} (simulated)",
                "model": model,
                "map_ranking": " > ".join(map(str, result.map_ranking)),
                "map_probability": result.map_probability,
                "best": result.best,
                "p_best": result.p_best[result.best],
                "true_best": env.treatments[env.best],
            })  # fmt: skip
        if name == "joint":
            plots.intervals(result, ax=panels[0])
            plots.weights(result, ax=panels[1])
        else:
            plots.boxes(result, name, ax=panels[0])
            plots.prevailing(result, name, ax=panels[1])
        plots.rankings(result, ax=panels[2])
        if name == "joint" or not lab.quick:
            pages[f"application_{name}"] = ranking_page(result, None)
    table = pd.DataFrame(rows).set_index(["analysis", "model"])
    return Findings({"application": table}, {"application": figure}, pages)
