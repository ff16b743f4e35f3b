# A short run to check an installation. It uses every rule of the workflow and every default
# algorithm, on two seeds of three scenarios.
seeds: 2
scenarios: [paper, noisy, field]
sweeps: [omega0]
sweep_definitions:
  omega0:
    values: [0.0025, 0.1, 10]
ablation:
  scenarios: [paper]
  variants: [hold_only]
tuning: {seeds: 1}
