# @package _global_
# Regret on problems with limits, crashes, rules and two goals, against random search.
task: optimize
replicates: 10
design: {name: lhs} # in few inputs, lhd finds nearly the same design from every seed
cases:
  - {problem: branin, budget: 25}
  - {problem: goldstein_price, budget: 40}
  - {problem: hartmann, budget: 60}
  - {problem: branin_crashing, budget: 35}
  - {problem: simionescu, budget: 35}
  - {problem: cliff, budget: 40}
  - {problem: gramacy, budget: 30}
  - {problem: spring, budget: 40}
  - {problem: three_bar_truss, budget: 30}
  - {problem: pressure_vessel, budget: 40}
  - {problem: blend, budget: 30}
  - {problem: branin_currin, budget: 35}
  - {problem: zdt1, budget: 40}
  - {problem: constr, budget: 35}
hydra:
  sweeper:
    params:
      acquisition: random,auto
