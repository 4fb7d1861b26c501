spec: 1
name: equal-moments
description: >-
  Two supplies with the same mean and the same variance, which fail very differently. The values are made up to
  show that those two moments do not describe risk.
source: >-
  The argument and the measures are those of Hashimoto, Stedinger and Loucks (1982), Water Resources Research
  18(1), 14-20. The series are this project's own.

parameters:
  demand: {value: 9.5, source: assumed}

# Each is the other mirrored about 10, so both have mean 10 and variance 7.2.
series:
  seldom_but_deep:
    values: [11, 11, 11, 11, 11, 11, 11, 4, 1, 8, 11, 11, 12, 11, 11, 12, 11, 11, 11, 9]
  often_but_mild:
    values: [9, 9, 9, 9, 9, 9, 9, 16, 19, 12, 9, 9, 8, 9, 9, 8, 9, 9, 9, 11]

failure_sets:
  first_short: seldom_but_deep < demand
  second_short: often_but_mild < demand

severity_maps:
  first_deficit: demand - seldom_but_deep
  second_deficit: demand - often_but_mild

analyses:
  deep: {kind: rrv, failure_set: first_short, severity: first_deficit, severity_scale: demand}
  mild: {kind: rrv, failure_set: second_short, severity: second_deficit, severity_scale: demand}

stated:
  deep_counted:
    description: Four failed steps in two stays, whose worst deficits are 8.5 and 0.5.
    output: deep.vulnerability
    value: (8.5 + 0.5) / 2
    tolerance: 1e-12
    source: counted from the series
  mild_counted:
    description: Sixteen failed steps in two stays, whose worst deficits are 0.5 and 1.5.
    output: mild.vulnerability
    value: (0.5 + 1.5) / 2
    tolerance: 1e-12
    source: counted from the series
