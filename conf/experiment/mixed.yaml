# @package _global_
# Functions in which some inputs are labels for shuffled values. Needs UQTestFuns.
replicates: 3
design: scipy_lhs
cases:
  - problem: {name: labelled, of: {name: uqtestfuns, function: Borehole}, levels: {rw: 3, Hl: 4}}
    n: 60
  - problem: {name: labelled, of: {name: uqtestfuns, function: OTLCircuit}, levels: {Rf: 4, beta: 6}}
    n: 60
  - problem: {name: labelled, of: {name: uqtestfuns, function: Piston}, levels: {S: 5, k: 3}}
    n: 60
  - {problem: {name: labelled, of: cantilever, levels: {depth: 6}}, n: 30}
hydra:
  sweeper:
    params:
      predictor: ok,blind,auto,random_forest
