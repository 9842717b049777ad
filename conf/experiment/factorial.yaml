# @package _global_
# Grids and classical plans, whose few levels mislead cross-validation. Needs UQTestFuns.
cases:
  - {problem: cantilever, design: factorial, n: 8}
  - {problem: cantilever, design: factorial, n: 27}
  - {problem: cantilever, design: factorial, n: 64}
  - {problem: cantilever, design: box_behnken, n: 13}
  - {problem: {name: uqtestfuns, function: DetteCurved}, design: factorial, n: 27}
  - {problem: {name: uqtestfuns, function: DetteExp}, design: factorial, n: 64}
  - {problem: {name: uqtestfuns, function: LimNonPoly}, design: factorial, n: 9}
  - {problem: {name: uqtestfuns, function: Franke1}, design: factorial, n: 25}
  - {problem: {name: uqtestfuns, function: Franke3}, design: factorial, n: 49}
  - {problem: {name: uqtestfuns, function: Piston}, design: box_behnken, n: 85}
  - {problem: {name: uqtestfuns, function: OTLCircuit}, design: composite, n: 77}
  - {problem: {name: uqtestfuns, function: Borehole}, design: one_at_a_time, n: 17}
hydra:
  sweeper:
    params:
      predictor: ok,blind,auto,polynomial
