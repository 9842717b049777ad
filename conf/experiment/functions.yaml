# @package _global_
# Kriging and four other methods on 32 built-in functions, at ten runs per input.
#
# Our results for it are shipped with those of the peers, so a new method need run only itself.
replicates: 5
design: lhs
cases:
  - {problem: borehole}
  - {problem: cantilever}
  - {problem: flood}
  - {problem: otl_circuit}
  - {problem: piston}
  - {problem: robot_arm}
  - {problem: wing_weight}
  - {problem: damped_cosine}
  - {problem: f1}
  - {problem: f2}
  - {problem: f3}
  - {problem: forrester}
  - {problem: branin}
  - {problem: currin}
  - {problem: f4}
  - {problem: franke}
  - {problem: goldstein_price}
  - {problem: ishigami}
  - {problem: ackley}
  - {problem: rosenbrock}
  - {problem: sobol_g}
  - {problem: dette}
  - {problem: friedman}
  - {problem: {name: hartmann, d: 3}}
  - {problem: hartmann}
  - {problem: welch, n: 100}
  - {problem: {name: genz, family: oscillatory}}
  - {problem: {name: genz, family: product_peak}}
  - {problem: {name: genz, family: corner_peak}}
  - {problem: {name: genz, family: gaussian}}
  - {problem: {name: genz, family: kink}}
  - {problem: {name: genz, family: jump}}
hydra:
  sweeper:
    params:
      predictor: ok,blind,auto,robust,{name:robust,noise:estimate},polynomial,rbf,random_forest,boosting
