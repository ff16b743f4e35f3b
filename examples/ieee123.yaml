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
      added_solar:  # one plant at every fifth load that is connected from a phase to the neutral
        [[4.3, 250], [10.1, 250], [19.1, 250], [29.1, 250], [34.3, 250], [42.1, 250],
         [49.2, 250], [53.1, 250], [60.1, 250], [68.1, 250], [74.3, 250],
         [82.1, 250], [87.2, 250], [95.2, 250], [102.3, 250], [109.1, 250]]
    voltage: {loading: null}  # the circuit's files give no ratings for the lines
  ieee123_taps:
    extends: ieee123
    description: >-
      The IEEE 123-node feeder at 30% load, with 16 single-phase solar plants of 250 kW. Its voltage
      regulators change taps automatically after their time delays.
    grid: {regulators: timed}
