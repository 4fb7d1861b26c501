# A dune that erodes, with and without nourishment, over fifty years.
#
# Its scale follows the beach at Manasquan, New Jersey: a berm at 7.3 ft, built for a storm with a return period of
# 35 to 40 years and nourished every 6 years. Those three figures are published. Every other one is ASSUMED, so the
# results show the method and say nothing about that beach.
spec: 1
name: nourished-dune
description: Two life cycles of a dune, compared as designs and as benefit against cost. Illustrative.
source: US Army Corps of Engineers report ERDC/CHL CR-19-1, for the berm, the design storm and the interval alone
time_unit: yr

parameters:
  berm: {value: 7.3 ft, description: "storm tides above this erode the dune (published)"}
  interval: {value: 6 yr, description: "time between nourishments (published)"}
  crest: {value: 12.3 ft, description: "assumed: the level that the storms below pass about once in 37 years"}
  storm_rate: {value: 1 /yr, description: assumed}
  erosion_share: {value: 0.25, description: "assumed: height lost for each foot of tide above the berm"}
  sand_price: {value: 0.8 MUSD/ft, description: "assumed: the cost of raising the dune by a foot"}
  interest: {value: 3%, description: assumed}

distributions:
  tide: {gumbel: {location: 6.5 ft, scale: 1.6 ft}, description: "assumed: the peak of a storm tide"}
  exposure:
    discrete: {values: [0.1, 0.5, 1, 2], probabilities: [0.1, 0.2, 0.5, 0.2]}
    description: "assumed: the value behind the dune in the future, as a multiple of today's"
  # The benefit of nourishing is the losses that it saves. Both spreads are assumed.
  benefit:
    lognormal:
      mean: neglected.direct_cost + neglected.indirect_cost - nourished.direct_cost - nourished.indirect_cost
      cov: 0.6
  outlay:
    lognormal: {mean: nourished.upkeep_cost, cov: 0.3}

assets:
  dune: {capacity: crest, wear: 0.15 ft/yr, description: "the height of the crest; the wear is assumed"}

severity_maps:
  erosion: erosion_share * max(0, tide - berm)

failure_sets:
  breach: tide > dune.capacity or dune.capacity < berm   # overtopped, or worn down to the berm
  not_worth_it: outlay > benefit

recovery_profiles:
  rebuilding: {shape: linear, robustness: 0.3, lag: 6 months, duration: 18 months, description: assumed}

designs:
  neglect:
    cost: exposure * (neglected.direct_cost + neglected.indirect_cost)
  nourish:
    cost: nourished.upkeep_cost + exposure * (nourished.direct_cost + nourished.indirect_cost)

analyses:
  neglected:
    kind: life_cycle
    asset: dune
    horizon: 50 yr
    hazard_rate: storm_rate
    intensity: tide
    severity: erosion
    failure_set: breach
    profile: rebuilding
    discount_rate: interest
    lives: 5000
    costs:   # all assumed
      failure: 30 MUSD + sand_price * (crest - dune.capacity)
      outage: 12 MUSD/yr

  nourished:
    kind: life_cycle
    asset: dune
    horizon: 50 yr
    hazard_rate: storm_rate
    intensity: tide
    severity: erosion
    failure_set: breach
    profile: rebuilding
    discount_rate: interest
    lives: 5000
    costs:   # all assumed
      failure: 30 MUSD + sand_price * (crest - dune.capacity)
      outage: 12 MUSD/yr
      upkeep: 0.1 MUSD/yr
    nourishment:
      every: interval
      cost: 2 MUSD + sand_price * (crest - dune.capacity)   # the 2 MUSD to bring a dredge is assumed

  choice: {kind: robustness, demand: exposure, tolerances: [0, 10%, 25%]}
  worth: {kind: limit_state, failure_set: not_worth_it}
