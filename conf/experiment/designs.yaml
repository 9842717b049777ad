# @package _global_
# Which plan serves auto best: lhd or maxpro, with or without a move towards the edges.
replicates: 5
predictor: {name: auto}
cases:
  - {problem: borehole}
  - {problem: cantilever}
  - {problem: flood}
  - {problem: otl_circuit}
  - {problem: piston}
  - {problem: robot_arm}
  - {problem: wing_weight}
  - {problem: branin}
  - {problem: currin}
  - {problem: f4}
  - {problem: franke}
  - {problem: goldstein_price}
  - {problem: ishigami}
  - {problem: rosenbrock}
  - {problem: sobol_g}
  - {problem: dette}
  - {problem: hartmann}
  - {problem: {name: friedman, d: 6}}
hydra:
  sweeper:
    params:
      design: lhd,maxpro
      design.edges: 0,0.5
