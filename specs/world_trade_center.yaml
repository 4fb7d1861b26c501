spec: 1
name: world-trade-center
description: >-
  The World Trade Center after 2001, as a recovery in steps. The source gives two dates: rebuilding began in 2006,
  and the first tower was finished after 13 years. It computes no result, so the levels here are assumed.
source: >-
  Ayyub (2015), Practical resilience metrics for planning, design, and decision making, ASCE-ASME Journal of Risk
  and Uncertainty in Engineering Systems, Part A.
time_unit: yr

parameters:
  rebuilding_begins: {value: 5 yr, source: "published, as 2006"}
  first_tower: {value: 13 yr, source: published}
  all_rebuilt: {value: 25 yr, source: assumed}
  early_level: {value: 0.1, description: Share of the site in use once work begins., source: assumed}
  tower_level: {value: 0.5, description: Share in use with the first tower., source: assumed}
  years_before: {value: 28 yr, description: Service before the attack., source: assumed}
  attack_rate: {value: 0.01 /yr, source: assumed}
  failure_probability: {value: 0.5, source: assumed}

recovery_profiles:
  site:
    robustness: 0
    steps:
      - {at: rebuilding_begins, level: early_level}
      - {at: first_tower, level: tower_level}
      - {at: all_rebuilt, level: 1}

analyses:
  attack: {kind: disruption, performance: site, incident_time: years_before}
  plan:
    kind: resilience
    profile: site
    hazard_rate: attack_rate
    failure_probability: failure_probability
    horizon: 1 / attack_rate
