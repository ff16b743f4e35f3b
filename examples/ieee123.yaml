# The IEEE 123-node feeder with sixteen single-phase solar plants. Point `network` at your copy:
#   make install-opendss
#   make reproduce ARGS="--configfile examples/ieee123.yaml"
scenarios: [ieee123, ieee123_taps]
algorithms: [no_control, droop, primal_dual, primal_dual_balanced, pogd, pogd_balanced, adaptive,
             adaptive_balanced, adaptive_blind]
sweeps: []
ablation: {variants: []}
seeds: 6

scenario_definitions:
  ieee123:
    extends: case33_solar
    description: The IEEE 123-node feeder at 30% load, with 16 single-phase solar plants of 250 kW.
    steps: 900
    grid:
      network: 123Bus/IEEE123Master.dss
      added_solar: [[11.1, 250], [20.1, 250], [33.1, 250], [46.1, 250], [71.1, 250], [114.1, 250],
                    [22.2, 250], [39.2, 250], [59.2, 250], [96.2, 250], [107.2, 250],
                    [6.3, 250], [32.3, 250], [75.3, 250], [85.3, 250], [104.3, 250]]
    voltage: {loading: null}  # its files give no ratings
  ieee123_taps:
    extends: ieee123
    description: The same with its regulators on their own timers.
    grid: {regulators: timed}
