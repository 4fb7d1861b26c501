study: 1
seed: 7
experiments:
  base: {spec: main_break.yaml}
  crews: {spec: main_break.yaml, sweep: {repair_rate: [0.5 /day, 1 /day, 2 /day, 4 /day]}}
  spread: {spec: main_break.yaml, samples: 1024}
