# @package _global_
# Runs with exact gradients. Needs UQTestFuns, and SMT for smt_gek.
replicates: 3
design: scipy_lhs
cases:
  - {problem: {name: gradients, of: {name: uqtestfuns, function: Borehole}}, n: 16}
  - {problem: {name: gradients, of: {name: uqtestfuns, function: Franke1}}, n: 15}
  - {problem: {name: gradients, of: {name: uqtestfuns, function: Ishigami}}, n: 25}
  - {problem: {name: gradients, of: {name: uqtestfuns, function: WingWeight}}, n: 15}
hydra:
  sweeper:
    params:
      predictor: auto,ok,workaround
