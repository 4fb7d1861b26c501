spec: 1
name: nile
description: >-
  A century of the Nile's annual flow at Aswan against a fixed yearly demand: the river as it came, and behind a
  reservoir. The mean flow drops near 1898, so these are measures of the record, not a forecast.
source: >-
  Cobb (1978), The problem of the Nile, Biometrika 65(2), 243-251. The record is in the public domain, and is taken
  from the copy in statsmodels.

# Both are assumed, for illustration. Neither describes the real dam or any agreement.
parameters:
  demand: 84 km3
  capacity: 30 km3

series:
  flow: {file: nile.csv, column: volume, time: year, unit: km3}

reservoirs:
  lake: {capacity: capacity, inflow: flow, target: demand}

failure_sets:
  dry_year: flow < demand
  short_year: lake.release < lake.target

severity_maps:
  lack: demand - flow
  shortfall: lake.target - lake.release

analyses:
  river: {kind: rrv, failure_set: dry_year, severity: lack}
  regulated: {kind: rrv, failure_set: short_year, severity: shortfall}
