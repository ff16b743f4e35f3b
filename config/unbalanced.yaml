# Voltage control on unbalanced three-phase feeders. Run this benchmark with `make unbalanced`.
# The scenarios are defined in scenarios.yaml.
scenarios: [unbalanced_lv, unbalanced_mv, unbalanced_taps, unbalanced_drawn]
algorithms: [no_control, droop, droop_balanced, droop_shifted, primal_dual, primal_dual_balanced, pogd,
             pogd_balanced, adaptive, adaptive_balanced, adaptive_blind]
sweeps: []
ablation: {variants: []}
seeds: 6

scenario_definitions:
  unbalanced_drawn:
    leave_out: [droop, droop_balanced, droop_shifted, primal_dual, primal_dual_balanced]
