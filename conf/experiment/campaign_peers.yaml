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
  - {problem: hartmann, budget: 60}
  - {problem: simionescu, budget: 35}
  - {problem: cliff, budget: 40}
  - {problem: three_bar_truss, budget: 30}
  - {problem: zdt1, budget: 40}
  - {problem: constr, budget: 35}
hydra:
  sweeper:
    params:
      acquisition: auto,egobox,optuna,botorch
