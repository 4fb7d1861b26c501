spec: 1
name: i35w-bridge
description: >-
  The I-35W bridge in Minneapolis fell on 1 August 2007, and carried nothing until its replacement opened in
  September 2008. The source names the case and its shape but computes no result for it.
source: >-
  Ayyub (2015), Practical resilience metrics for planning, design, and decision making, ASCE-ASME Journal of Risk
  and Uncertainty in Engineering Systems, Part A.
time_unit: day

parameters:
  traffic:
    value: 140000 /day
    description: Vehicles that crossed it.
    source: published
  closure:
    value: 13.5 months
    source: the months are published; the middle of September is assumed
  age:
    value: 40 yr
    description: Service before the collapse.
    source: assumed
  overload_rate:
    value: 0.025 /yr
    description: Loads that could bring such a bridge down.
    source: assumed
  failure_probability:
    value: 0.1
    source: assumed

recovery_profiles:
  crossing: {shape: step, robustness: 0, duration: closure}

analyses:
  collapse:
    description: With traffic as the baseline, the lost performance is a count of crossings.
    kind: disruption
    performance: crossing
    incident_time: age
    baseline: traffic
  plan:
    kind: resilience
    profile: crossing
    hazard_rate: overload_rate
    failure_probability: failure_probability
    horizon: 1 / overload_rate
