# A short run on unbalanced feeders, to check an installation. It needs the opendss extra.
scenarios: [unbalanced_lv, unbalanced_taps]
algorithms: [no_control, pogd, pogd_balanced]
sweeps: []
ablation: {variants: []}
seeds: 1
first_seed: 5  # its sun is out from the start, so the limits bind within these few steps
steps: 100
