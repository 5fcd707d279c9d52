"""A cascade for SCIP: power is head times flow. Levels are concave in the storage, and need no binaries."""

import numpy as np

from tests.benchmarks.peers import PROOF, run_scip, scip_model

_MONEY = 1e4


def on_scip(problem):
    network, model = problem._network, scip_model()
    tariff, (low, high) = network.tariff, network.storage_limits
    outflows, revenue = {}, 0
    for r in network.order:
        plant = network.plants[r]
        storage = [model.addVar(lb=least, ub=most) for least, most in zip(low[r], high[r], strict=True)]
        heads = plant.level(np.array([low[r], high[r]])) - plant.tail_levels[0]
        head = [model.addVar(lb=least, ub=most) for least, most in heads.T]
        slopes = np.diff(plant.levels) / np.diff(plant.storages)
        for stored, height in zip(storage, head, strict=True):
            for slope, level, start in zip(slopes, plant.levels - plant.tail_levels[0], plant.storages, strict=False):
                model.addCons(height <= level + slope * (stored - start))

        for t, volume in enumerate(network.volume):
            outflows[r, t] = outflow = model.addVar(lb=network.min_release[r, t])
            arriving = network.inflow[r, t] + sum(outflows[upper, t] for upper in network.above(r))
            model.addCons(storage[t + 1] == storage[t] + arriving - outflow)
            flow, rate = model.addVar(ub=plant.max_flow[t]), model.addVar()
            power, peak_power = model.addVar(ub=plant.capacity_mw), model.addVar(ub=plant.capacity_mw)
            model.addCons(volume * flow <= outflow)
            model.addCons(rate == plant.mw_per_flow(0.5) * (head[t] + head[t + 1]))
            model.addCons(power <= rate * flow)
            model.addCons(peak_power <= plant.max_flow[t] * rate)
            energy, peak_energy = tariff.hours[t] * power, tariff.peak_hours[t] * peak_power
            model.addCons(peak_energy <= energy)
            revenue += tariff.price[t] * energy + (tariff.peak_price[t] - tariff.price[t]) * peak_energy
    model.setObjective(revenue / _MONEY, "maximize")
    return run_scip(model, PROOF, _MONEY)
