# Four designs under four possible demands. Several costs sit exactly on a tolerance, and count as within it.
spec: 1
name: designs-1982
description: The worked example of robustness, in which different criteria pick different designs.
source: &paper Hashimoto, Loucks and Stedinger (1982), Water Resources Research 18(1), 21-26

distributions:
  # The values only number the four demands.
  demand: {discrete: {values: [1, 2, 3, 4], probabilities: [0.1, 0.2, 0.5, 0.2]}}

designs:
  D1: {cost: [60, 55, 50, 55]}
  D2: {cost: [90, 30, 30, 35]}
  D3: {cost: [110, 35, 20, 35]}
  D4: {cost: [75, 50, 35, 25]}

analyses:
  choice: {kind: robustness, demand: demand, tolerances: [20%, 50%, 70%, 100%, 200%]}

stated:
  expected_cost:
    {output: choice.expected_cost, value: {D1: 53, D2: 37, D3: 35, D4: 40}, tolerance: 1e-9, source: *paper}
  cost_variance:
    {output: choice.cost_variance, value: {D1: 11, D2: 316, D3: 675, D4: 200}, tolerance: 1e-9, source: *paper}
  largest_cost:
    {output: choice.max_cost, value: {D1: 60, D2: 90, D3: 110, D4: 75}, tolerance: 1e-9, source: *paper}
  expected_regret:
    {output: choice.expected_regret, value: {D1: 26, D2: 10, D3: 8, D4: 13}, tolerance: 1e-9, source: *paper}
  regret_variance:
    {output: choice.regret_variance, value: {D1: 79, D2: 60, D3: 211, D4: 46}, tolerance: 1e-9, source: *paper}
  largest_regret:
    {output: choice.max_regret, value: {D2: 30, D3: 50, D4: 20}, tolerance: 1e-9, source: *paper}
  largest_regret_of_D1:
    output: choice.max_regret.D1
    value: 40
    tolerance: 1e-9
    source: *paper
    differs: A misprint. The paper's own costs give D1 regrets of 0, 25, 30 and 30, and its mean and variance fit those.
  robustness:
    output: choice.robustness
    value:
      D1: [0.1, 0.1, 0.1, 0.3, 1]
      D2: [0.2, 1, 1, 1, 1]
      D3: [0.7, 0.9, 0.9, 1, 1]
      D4: [0.2, 0.3, 0.5, 1, 1]
    tolerance: 1e-9
    source: *paper
