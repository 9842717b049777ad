# @package _global_
# Regret beside egobox, Optuna and BoTorch. They are not told of rules, so no problem here has any.
task: optimize
replicates: 10
design: {name: lhs} # in few inputs, lhd finds nearly the same design from every seed
cases:
  - {problem: branin, budget: 25}
  - {problem: goldstein_price, budget: 40}
  - {problem: branin_crashing, budget: 35}
  - {problem: gramacy, budget: 30}
  - {problem: spring, budget: 40}
  - {problem: branin_currin, budget: 35}
  - {problem: simionescu, budget: 35}
  # These played no part in choosing the campaign's constants.
  - {problem: townsend, budget: 35}
  - {problem: g24, budget: 20}
  - {problem: ackley, budget: 40}
  - {problem: rosenbrock, budget: 40}
hydra:
  sweeper:
    params:
      acquisition: auto,egobox,optuna,botorch
