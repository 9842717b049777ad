# @package _global_
# Kriging and four other methods on 32 published simulators, or on your own with data_dir=FOLDER.
#
# Our results for it are shipped with those of the peers, so a new method need run only itself.
replicates: 5
problem: {name: simulators}
hydra:
  sweeper:
    params:
      predictor: ok,blind,auto,robust,{name:robust,noise:estimate},polynomial,rbf,random_forest,boosting
