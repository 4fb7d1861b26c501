# yaml-language-server: $schema=resilspec.schema.json
spec: 1
name: main-break
description: How soon a burst water main is found and mended, in fair weather and in a flood.
time_unit: h

parameters:
  detection_rate: 4 /day
  repair_rate:
    value: 1 /day
    uncertainty: {lognormal: {median: 1 /day, error_factor: 3}}

events:
  detection: {rate: detection_rate}
  repair: {rate: repair_rate}

event_chains:
  restoration: {clocks: sequential, events: [detection, repair]}

threats:
  flood: {vulnerability_factors: {detection: -0.5, repair: -0.75}}

analyses:
  recovery: {kind: occurrence, of: restoration, threat: flood, times: [12 h, 1 day, 3 days, 1 week]}
