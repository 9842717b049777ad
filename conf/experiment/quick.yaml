# @package _global_
# A first comparison: four methods on four functions, in under a minute.
replicates: 5
design: lhs
hydra:
  sweeper:
    params:
      predictor: ok,blind,auto,polynomial
      problem: branin,cantilever,ishigami,otl_circuit
