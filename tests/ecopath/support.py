"""Small Ecopath models, and the foraging arenas written out link by link."""

import numpy as np
import pandas as pd

import fwjax as fw
from fwjax.engine.problem._pointwise import in_chunks
from fwjax.engine.problem._problem import Problem


def tables():
    return tuple(
        pd.read_csv(fw.ecopath.example() / f"{name}.csv", index_col=0).astype(float) for name in ("model", "diet")
    )


def read(model, diet, **keywords):
    return fw.ecopath.read(model.reset_index(), diet.reset_index(), **keywords)


def _field(point, row):
    return point.system.field(point.t, point.y, point.live)


def derivative(model, web, biomass):
    biomass = np.ravel(biomass)
    [chunk] = in_chunks(_field, Problem.checked(model, web, biomass))
    return chunk.results[0, : len(biomass)] * biomass


def example_equations(effort=(1, 1), vulnerability=lambda eater, prey: 2, handling=1000, switching=1, production=1):
    """dB/dt of the example, from its tables and its balance."""
    (model, diet), table = tables(), fw.ecopath.read(fw.ecopath.example()).to_dataframe().set_index("group")
    model, diet = model.fillna(0), diet.fillna(0)

    def change(t, biomass):
        y = dict(zip(table.index, biomass / table["B"]), Import=1.0)
        result = dict.fromkeys(y, 0.0)
        for name, group in table[table["type"] < 2].iterrows():
            for prey, share in (diet[name] if group["type"] == 0 else {"Import": production}).items():
                limit, food = vulnerability(name, prey), y[prey] ** switching
                flow = group["B"] * (group["QB"] or group["PB"]) * share
                flow *= y[name] * limit / (limit - 1 + y[name]) * food * handling / (handling - 1 + food)
                result[name] += flow * (group["PB"] / group["QB"] if group["QB"] else 1)
                result[prey] -= flow
                result["detritus"] += flow * model.loc[name, "Unassim"]
            dead = group["B"] * group["PB"] * (1 - group["EE"])
            dead += np.dot(effort, model.loc[name, ["trawlers.disc", "seiners.disc"]])
            result[name] -= y[name] * (dead + np.dot(effort, model.loc[name, ["trawlers", "seiners"]]))
            result["detritus"] += y[name] * dead
        pool = table.loc["detritus"]
        result["detritus"] -= y["detritus"] * pool["B"] * pool["PB"] * (1 - pool["EE"])
        return [result[name] for name in table.index]

    return change
