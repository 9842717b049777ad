# @package _global_
# The papers' predictors on the papers' problems, at the library's defaults.
#
# study=all repeats the papers with their own settings, and checks their printed values.
replicates: 5
folds: 5
cases:
  - {problem: sealing}
  - {problem: piston_slap}
  - {problem: borehole, design: table27, n: 27}
  - {problem: borehole, n: [27, 200]}
  - {problem: branin, n: [20, 50]}
  - {problem: currin, design: factorial, n: 16}
  - {problem: damped_cosine, design: equidistant, n: 7}
  - {problem: f4, n: 20}
hydra:
  sweeper:
    params:
      predictor: ok,uk,lk,blind
