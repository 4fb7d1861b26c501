spec: 1
name: pump
time_unit: day
parameters:
  mean_life: {value: 2 yr, description: Mean time to failure}
  lambda: 1 / mean_life
events:
  wear: {rate: lambda}
  seizure: {rate: 3 * lambda}
event_chains:
  breakdown: {clocks: parallel, events: [wear, seizure]}
analyses:
  outage: {kind: occurrence, of: breakdown, times: [30, mean_life]}
