spec: 1
name: levee-and-pumps
description: >-
  A low-lying town needs both its levee and its pumps. A limit state gives the chance that a surge overtops the
  levee, and an event chain the chance that the pumps lose power; each feeds a resilience index, and those a system.
source: An illustration. Every figure is assumed.
time_unit: yr

parameters:
  crest_height: 5.2 m
  surge_height: 4.3 m
  grid_rate: {value: 0.3 /day, description: Loss of the grid during a storm.}
  generator_rate: {value: 0.2 /day, description: Failure of the generator once it runs.}
  rebuild_time: 6 yr
  replace_time: 18 months
  storm_rate: 0.02 /yr
  planning_horizon: 50 yr

distributions:
  crest: {normal: {mean: crest_height, sd: 0.3 m}}
  surge: {normal: {mean: surge_height, sd: 0.6 m}}

failure_sets:
  overtopped: surge > crest

events:
  grid_loss: {rate: grid_rate}
  generator_loss: {rate: generator_rate}

event_chains:
  blackout: {clocks: sequential, events: [grid_loss, generator_loss]}

recovery_profiles:
  rebuild: {shape: trigonometric, robustness: 0.25, lag: 6 months, duration: rebuild_time}
  replace: {shape: step, robustness: 0, duration: replace_time}

analyses:
  overtopping: {kind: limit_state, failure_set: overtopped}
  outage:
    description: Both sources of power fail within a storm of four days.
    kind: occurrence
    of: blackout
    times: 4 days
  levee:
    kind: resilience
    profile: rebuild
    hazard_rate: storm_rate
    failure_probability: overtopping.probability
    horizon: planning_horizon
  pumps:
    kind: resilience
    profile: replace
    hazard_rate: storm_rate
    failure_probability: outage.probability
    horizon: planning_horizon
  city:
    description: The parts are taken as independent, although the same storms strike both.
    kind: system
    in_series: [levee.resilience, pumps.resilience]
