# @package _global_
# Eight functions with 2%, 10% and 30% of noise on their runs, scored against the truth.
replicates: 5
design: lhs
noise: estimate
cases:
  - {problem: forrester, n: 20}
  - {problem: branin, n: 40}
  - {problem: franke, n: 40}
  - {problem: cantilever, n: 40}
  - {problem: ishigami, n: 80}
  - {problem: otl_circuit, n: 60}
  - {problem: borehole, n: 80}
  - {problem: friedman, n: 100}
hydra:
  sweeper:
    params:
      predictor: ok,auto,polynomial,rbf,boosting
      add_noise: 0.02,0.1,0.3
