# @package _global_
# One wrong run among the rest: a slipped decimal, a 0 or a crash code. Needs UQTestFuns.
replicates: 2
design: scipy_lhs
cases:
  - {problem: cantilever, spoil: tenfold}
  - {problem: {name: uqtestfuns, function: Piston}, spoil: tenfold}
  - {problem: {name: uqtestfuns, function: OTLCircuit}, spoil: zero}
  - {problem: {name: uqtestfuns, function: WingWeight}, spoil: zero}
  - {problem: {name: uqtestfuns, function: Borehole}, spoil: code}
  - {problem: {name: uqtestfuns, function: Franke1}, spoil: code}
hydra:
  sweeper:
    params:
      predictor: ok,auto,polynomial,random_forest
