# Is it worth raising a sea wall? The chance that its cost exceeds the losses that it saves.
spec: 1
name: benefit-cost
description: >
  Benefit against cost for one alternative, with both taken as normal, then as lognormal, and then
  built up from yearly savings. Every figure is illustrative, in millions.
source: Ayyub (2015), Practical resilience metrics for planning, design, and decision making, eqs. 21 and 22

parameters:
  mean_benefit: 120
  mean_cost: 80
  discount_rate: {value: 3%, uncertainty: {uniform: {min: 1%, max: 7%}}}
  life: {value: 50, description: years of service}

distributions:
  benefit: {normal: {mean: mean_benefit, sd: 20}}
  cost: {normal: {mean: mean_cost, sd: 15}}
  skewed_benefit: {lognormal: {mean: mean_benefit, sd: 20}}
  skewed_cost: {lognormal: {mean: mean_cost, sd: 15}}
  # What the wall saves in an average year, and a builder's three-point estimate.
  direct_losses: {lognormal: {mean: 3, cov: 0.3}}
  indirect_losses: {lognormal: {mean: 1.2, cov: 0.6}}
  recovery_costs: {gamma: {shape: 4, scale: 0.125}}
  construction: {triangular: {min: 55, mode: 70, max: 115}}

correlations:
  - [direct_losses, indirect_losses, 0.6]
  - [direct_losses, recovery_costs, 0.5]
  - [indirect_losses, recovery_costs, 0.3]

severity_maps:
  excess: cost - benefit
  skewed_excess: skewed_cost - skewed_benefit
  shortfall: construction - present_value(direct_losses + indirect_losses + recovery_costs, discount_rate, life)

failure_sets:
  loss: cost > benefit
  skewed_loss: skewed_benefit / skewed_cost < 1
  itemised_loss: shortfall > 0

analyses:
  # The first two have closed forms. The third is simulated, and comes with its standard error.
  normal: {kind: limit_state, failure_set: loss, severity: excess}
  lognormal: {kind: limit_state, failure_set: skewed_loss, severity: skewed_excess}
  itemised: {kind: limit_state, failure_set: itemised_loss, severity: shortfall}

stated:
  normal_index:
    output: normal.reliability_index
    value: (120 - 80) / sqrt(20^2 + 15^2)
    tolerance: 1e-12
    source: the formula of Ayyub (2015) for normal benefit and cost, at these values
  lognormal_index:
    output: lognormal.reliability_index
    value: log(120/80 * sqrt((1 + (15/80)^2) / (1 + (20/120)^2))) / sqrt(log((1 + (20/120)^2) * (1 + (15/80)^2)))
    tolerance: 1e-12
    source: the formula of Ayyub (2015) for lognormal benefit and cost, at these values
