spec: 1
name: katrina
description: >-
  New Orleans after Hurricane Katrina: a sudden failure, and a steady recovery over about eight years. The source
  names the case and its shape but computes no result for it, so every other figure here is assumed.
source: >-
  Ayyub (2015), Practical resilience metrics for planning, design, and decision making, ASCE-ASME Journal of Risk
  and Uncertainty in Engineering Systems, Part A.
time_unit: yr

# The paper's figures plot the index over recovery times of 0 to 10 years, for failure probabilities of 0.1, 0.25
# and 0.5, and robustness of 0, 0.25, 0.5, 0.75 and 0.99. Sweep the first three parameters to draw such curves.
# The uncertainties are assumed.
parameters:
  recovery_time:
    value: 8 yr
    source: published, as about 8 years
    uncertainty: {triangular: {min: 5 yr, mode: 8 yr, max: 12 yr}}
  robustness:
    value: 0.25
    source: assumed; one of the values in the paper's figures
    uncertainty: {uniform: {min: 0, max: 0.5}}
  failure_probability:
    value: 0.25
    source: assumed; one of the values in the paper's figures
    uncertainty: {uniform: {min: 0.1, max: 0.5}}
  storm_rate:
    value: 0.02 /yr
    source: assumed; the paper's text gives no rate or horizon
  years_before:
    value: 20 yr
    description: Undisturbed service before the storm.
    source: assumed

recovery_profiles:
  city: {shape: linear, robustness: robustness, duration: recovery_time}

analyses:
  plan:
    description: Resilience over one return period of the storm, where the paper states its index.
    kind: resilience
    profile: city
    hazard_rate: storm_rate
    failure_probability: failure_probability
    horizon: 1 / storm_rate
  event:
    description: The one disruption of 2005.
    kind: disruption
    performance: city
    incident_time: years_before

stated:
  reduced_index:
    description: The paper's closed form at a horizon of one return period, for a linear recovery.
    output: plan.resilience
    value: 1 - exp(-(1 - 0.25 * (1 - 0.25) * 8 / (2 * 50))) + exp(-1)
    tolerance: 1e-12
    source: Ayyub (2015), eq. 20, worked out at this spec's assumed values
