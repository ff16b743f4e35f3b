# A short run on unbalanced feeders, to check an installation. It needs the opendss extra.
scenarios: [unbalanced_lv, unbalanced_taps]
algorithms: [no_control, pogd, pogd_balanced]
sweeps: []
ablation: {variants: []}
seeds: 1
first_seed: 5  # this seed starts in full sun, so the voltage limits bind within the short horizon
steps: 100
