# Build a small treatment plant now, build a large one, or defer and build once the demand is known.
#
# ILLUSTRATIVE: every figure is assumed. The question is that of the Swedish case study in the source, which gives
# its costs only as drawn curves, so its results cannot be recomputed.
spec: 1
name: build-or-defer
description: Three ways to meet an uncertain demand for water. Illustrative; all figures are assumed.
source: The measures are those of Hashimoto, Loucks and Stedinger (1982), Water Resources Research 18(1), 21-26

parameters:
  present_supply: {value: 60 Mm3, description: "what the existing sources give in a year"}
  small_plant: {value: 15 Mm3, description: "yearly yield"}
  large_plant: {value: 50 Mm3, description: "yearly yield"}
  fixed_cost: {value: 25 MUSD, description: "of building any plant"}
  unit_cost: {value: 1.2 MUSD/Mm3, description: "of yearly yield, if planned"}
  emergency_cost: {value: 3 MUSD/Mm3, description: "of yearly yield that is bought in"}
  interim_cost: {value: 22 MUSD, description: "of restrictions and transfers while waiting"}
  expected_demand: 90 Mm3
  # This varies with the demand, so it is only a name for the expression.
  shortfall: max(0, demand - present_supply)

distributions:
  demand: {lognormal: {mean: expected_demand, cov: 0.15}, description: "yearly demand at the planning horizon"}

designs:
  small:
    cost: fixed_cost + unit_cost * small_plant + emergency_cost * max(0, shortfall - small_plant)
  large:
    cost: fixed_cost + unit_cost * large_plant + emergency_cost * max(0, shortfall - large_plant)
  defer:
    # Nothing is built if the present supply turns out to be enough.
    cost: interim_cost + (fixed_cost + unit_cost * shortfall if demand > present_supply else 0)

analyses:
  choice:
    kind: robustness
    demand: demand
    tolerances: [0, 10%, 20%, 50%]
    utility: -(cost / 80 MUSD)^2   # averse to high costs
