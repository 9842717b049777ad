# @package _global_
# A few costly runs beside many of a flawed, cheap copy. Needs UQTestFuns, and SMT for smt_mfk.
replicates: 3
design: scipy_lhs
cases:
  - {problem: {name: fidelities, of: {name: uqtestfuns, function: Borehole}, cheap: 80}, n: 10}
  - {problem: {name: fidelities, of: cantilever, cheap: 30}, n: 6}
  - {problem: {name: fidelities, of: {name: uqtestfuns, function: Franke1}, cheap: 60}, n: 10}
  - {problem: {name: fidelities, of: {name: uqtestfuns, function: RobotArm}, cheap: 160}, n: 24}
hydra:
  sweeper:
    params:
      predictor: auto,ok,workaround
