# @package _global_
# Responses that are curves of 100 columns. Every value of every curve is scored.
replicates: 3
test: {size: 500}
hydra:
  sweeper:
    params:
      problem: oscillation,spill
      n: 20,40
      predictor: ok,auto,polynomial
