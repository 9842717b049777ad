# @package _global_
# Runs of real simulators from your own folder: add data_dir=FOLDER.
replicates: 2
problem: {name: simulators}
hydra:
  sweeper:
    params:
      predictor: ok,auto,polynomial,rbf,boosting
