# Every rule and every algorithm, on two seeds of two scenarios.
seeds: 2
scenarios: [paper, noisy]
sweeps: [omega0]
sweep_definitions:
  omega0:
    values: [0.0025, 0.1, 10]
ablation:
  scenarios: [paper]
  variants: [hold_only]
