study: 1
name: Reliability and resilience of water infrastructure
description: >-
  Every model that ships with resilspec, with the published cases among them. Figures that no source prints are
  marked as assumed in each spec.
seed: 7

experiments:
  flood:
    description: Restoring a drinking-water main, with and without a flood.
    spec: flood_repair.yaml

  flood as printed:
    description: The same with the corrosion rate as the source prints it, which does not give its results.
    spec: flood_as_printed.yaml
    outputs: [recovery.probability, recovery.stressed_probability]

  flood crews:
    description: What faster repairs are worth, with and without better leak detection.
    spec: flood_repair.yaml
    outputs: [recovery.stressed_eventual_probability, recovery.stressed_most_likely_time]
    scenarios:
      today: {}
      with sensors: {localisation_rate: 4 /day}
    sweep:
      repair_rate: {from: 0.1 /day, to: 10 /day, count: 21, spacing: log}

  flood uncertainty:
    description: How far the results spread when all four rates are uncertain, and which rate matters.
    spec: flood_repair.yaml
    outputs: [recovery.probability, recovery.stressed_probability]
    samples: 65536
    sensitivity: true
    elasticities: true
