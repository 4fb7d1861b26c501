# Return levels from a record of each year's highest sea level, and the chance that a wall is overtopped.
spec: 1
name: sea-levels
description: A generalised extreme-value distribution fitted to 48 annual maxima. The record is illustrative.
source: Synthetic values, drawn from a GEV with location 2.4 m, scale 0.22 m and xi 0.05. They describe no real place.

parameters:
  crest: {value: 3.6 m, description: height of the wall as designed}

series:
  annual_maxima:
    unit: m
    values: [2.33, 3.09, 2.29, 2.28, 2.39, 2.32, 2.61, 2.23, 2.91, 2.83, 2.03, 2.51,
             2.23, 2.33, 2.43, 2.45, 2.46, 3.01, 2.33, 2.29, 2.61, 3.09, 2.99, 2.88,
             2.18, 3.04, 2.59, 2.86, 2.42, 2.31, 2.73, 2.60, 2.72, 2.30, 2.25, 2.70,
             2.11, 3.08, 2.25, 2.55, 2.43, 2.37, 2.28, 2.72, 2.96, 2.66, 2.55, 2.64]

distributions:
  sea: {gev: {fit: annual_maxima}}
  settlement: {lognormal: {mean: 15 cm, cov: 0.4}, description: how far the wall sinks; assumed}

severity_maps:
  overflow: sea - (crest - settlement)

failure_sets:
  overtopped: overflow > 0

analyses:
  extremes: {kind: return_levels, of: sea, return_periods: [2, 10, 50, 100, 500], levels: [3 m, crest]}
  wall: {kind: limit_state, failure_set: overtopped, severity: overflow}
