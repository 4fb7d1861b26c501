# One reservoir with two seasons, run by the policy that makes a loss least. The exponent `beta` shapes that loss:
# 1 gives the standard policy, a larger one hedges, and a smaller one prefers a few deep failures to many shallow ones.
# Volumes are in units of 1e7 m3. Try: resilspec eval reservoir_1982.yaml --set beta=0.5
spec: 1
name: reservoir-1982
description: The summer water supply of the reservoir with which reliability, resiliency and vulnerability were introduced.
source: Hashimoto, Stedinger and Loucks (1982), Water Resources Research 18(1), 14-20

parameters:
  beta: {value: 2, description: Exponent of the loss}
  simulated_years: {value: 500000, description: Length of the simulation, source: "assumed; the paper simulates 10,000"}

processes:
  river:
    seasonal:
      distribution: lognormal
      seasons: # Each correlation is with the season before.
        winter: {mean: 4.0, sd: 1.5, flow_correlation: 0.60}
        summer: {mean: 2.5, sd: 1.0, flow_correlation: 0.65}

reservoirs:
  lake: # Assumed: it starts full.
    capacity: 4
    inflow: river
    target: {winter: 0.5, summer: 4.5}
    policy:
      optimise: {loss: share^beta, seasons: [summer], grid: 0.25}

failure_sets:
  shortage: lake.release < lake.target

severity_maps:
  deficit: lake.target - lake.release
  share: deficit / lake.target
  share_squared: share^2
  share_to_the_fifth: share^5

analyses: # A year fails if its summer falls short. The last three score the same policy by other losses.
  supply: {kind: rrv, failure_set: shortage, severity: deficit, season: summer, years: simulated_years}
  linear: {kind: rrv, failure_set: shortage, severity: share, season: summer, years: simulated_years}
  squared: {kind: rrv, failure_set: shortage, severity: share_squared, season: summer, years: simulated_years}
  fifth_power: {kind: rrv, failure_set: shortage, severity: share_to_the_fifth, season: summer, years: simulated_years}

# The paper's table. The tolerances allow for the sampling error of its 10,000 years. Assumed: its losses are
# 100 times the means, and its last row, headed with the exponent 3, is for the exponent 5 that its text gives.
stated:
  reliability_at_0:
    {set: {beta: 0}, output: supply.reliability, value: 0.93, tolerance: 0.02, source: &table "Hashimoto et al. (1982), table of simulated policies"}
  linear_loss_at_0:
    {set: {beta: 0}, output: 100 * linear.mean_severity, value: 6.6, tolerance: 15%, source: *table}
  squared_loss_at_0:
    {set: {beta: 0}, output: 100 * squared.mean_severity, value: 6.5, tolerance: 15%, source: *table}
  fifth_power_loss_at_0:
    {set: {beta: 0}, output: 100 * fifth_power.mean_severity, value: 6.1, tolerance: 20%, source: *table}
  reliability_at_0.25:
    {set: {beta: 0.25}, output: supply.reliability, value: 0.91, tolerance: 0.02, source: *table}
  linear_loss_at_0.25:
    {set: {beta: 0.25}, output: 100 * linear.mean_severity, value: 4.2, tolerance: 15%, source: *table}
  squared_loss_at_0.25:
    {set: {beta: 0.25}, output: 100 * squared.mean_severity, value: 2.7, tolerance: 15%, source: *table}
  fifth_power_loss_at_0.25:
    {set: {beta: 0.25}, output: 100 * fifth_power.mean_severity, value: 1.47, tolerance: 20%, source: *table}
  reliability_at_0.5:
    {set: {beta: 0.5}, output: supply.reliability, value: 0.89, tolerance: 0.02, source: *table}
  linear_loss_at_0.5:
    {set: {beta: 0.5}, output: 100 * linear.mean_severity, value: 3.2, tolerance: 15%, source: *table}
  squared_loss_at_0.5:
    {set: {beta: 0.5}, output: 100 * squared.mean_severity, value: 2.0, tolerance: 15%, source: *table}
  fifth_power_loss_at_0.5:
    {set: {beta: 0.5}, output: 100 * fifth_power.mean_severity, value: 0.98, tolerance: 20%, source: *table}
  reliability_at_0.75:
    {set: {beta: 0.75}, output: supply.reliability, value: 0.87, tolerance: 0.02, source: *table}
  linear_loss_at_0.75:
    {set: {beta: 0.75}, output: 100 * linear.mean_severity, value: 2.6, tolerance: 15%, source: *table}
  squared_loss_at_0.75:
    {set: {beta: 0.75}, output: 100 * squared.mean_severity, value: 1.04, tolerance: 15%, source: *table}
  fifth_power_loss_at_0.75:
    {set: {beta: 0.75}, output: 100 * fifth_power.mean_severity, value: 0.31, tolerance: 20%, source: *table}
  reliability_at_1:
    {set: {beta: 1}, output: supply.reliability, value: 0.87, tolerance: 0.02, source: *table}
  linear_loss_at_1:
    {set: {beta: 1}, output: 100 * linear.mean_severity, value: 2.5, tolerance: 15%, source: *table}
  squared_loss_at_1:
    {set: {beta: 1}, output: 100 * squared.mean_severity, value: 0.76, tolerance: 15%, source: *table}
  fifth_power_loss_at_1:
    {set: {beta: 1}, output: 100 * fifth_power.mean_severity, value: 0.062, tolerance: 20%, source: *table}
  reliability_at_1.5:
    {set: {beta: 1.5}, output: supply.reliability, value: 0.79, tolerance: 0.02, source: *table}
  linear_loss_at_1.5:
    {set: {beta: 1.5}, output: 100 * linear.mean_severity, value: 2.6, tolerance: 15%, source: *table}
  squared_loss_at_1.5:
    {set: {beta: 1.5}, output: 100 * squared.mean_severity, value: 0.70, tolerance: 15%, source: *table}
  fifth_power_loss_at_1.5:
    {set: {beta: 1.5}, output: 100 * fifth_power.mean_severity, value: 0.051, tolerance: 20%, source: *table}
  reliability_at_2:
    {set: {beta: 2}, output: supply.reliability, value: 0.62, tolerance: 0.02, source: *table}
  linear_loss_at_2:
    {set: {beta: 2}, output: 100 * linear.mean_severity, value: 3.5, tolerance: 15%, source: *table}
  squared_loss_at_2:
    {set: {beta: 2}, output: 100 * squared.mean_severity, value: 0.67, tolerance: 15%, source: *table}
  fifth_power_loss_at_2:
    {set: {beta: 2}, output: 100 * fifth_power.mean_severity, value: 0.040, tolerance: 20%, source: *table}
  reliability_at_3:
    {set: {beta: 3}, output: supply.reliability, value: 0.41, tolerance: 0.02, source: *table}
  linear_loss_at_3:
    {set: {beta: 3}, output: 100 * linear.mean_severity, value: 5.3, tolerance: 15%, source: *table}
  squared_loss_at_3:
    {set: {beta: 3}, output: 100 * squared.mean_severity, value: 0.79, tolerance: 15%, source: *table}
  fifth_power_loss_at_3:
    {set: {beta: 3}, output: 100 * fifth_power.mean_severity, value: 0.027, tolerance: 20%, source: *table}
  reliability_at_5:
    {set: {beta: 5}, output: supply.reliability, value: 0.19, tolerance: 0.02, source: *table}
  linear_loss_at_5:
    {set: {beta: 5}, output: 100 * linear.mean_severity, value: 9.1, tolerance: 15%, source: *table}
  squared_loss_at_5:
    {set: {beta: 5}, output: 100 * squared.mean_severity, value: 1.37, tolerance: 15%, source: *table}
  fifth_power_loss_at_5:
    {set: {beta: 5}, output: 100 * fifth_power.mean_severity, value: 0.022, tolerance: 20%, source: *table}
  reliability_at_7:
    {set: {beta: 7}, output: supply.reliability, value: 0.15, tolerance: 0.02, source: *table}
  linear_loss_at_7:
    {set: {beta: 7}, output: 100 * linear.mean_severity, value: 12.4, tolerance: 15%, source: *table}
  squared_loss_at_7:
    {set: {beta: 7}, output: 100 * squared.mean_severity, value: 2.2, tolerance: 15%, source: *table}
  fifth_power_loss_at_7:
    {set: {beta: 7}, output: 100 * fifth_power.mean_severity, value: 0.029, tolerance: 20%, source: *table}
