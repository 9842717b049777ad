# @package _global_
# The 22 cases of study=peers, from the optional package UQTestFuns.
#
# auto was developed on the first twelve. Never tune on the other ten.
replicates: 3
design: scipy_lhs
cases:
  - {problem: {name: uqtestfuns, function: Borehole}, n: 40}
  - {problem: {name: uqtestfuns, function: Borehole}, n: 200}
  - {problem: {name: uqtestfuns, function: Dette8D}, n: 80}
  - {problem: {name: uqtestfuns, function: Flood}, n: 40}
  - {problem: {name: uqtestfuns, function: Franke1}, n: 30}
  - {problem: {name: uqtestfuns, function: Friedman10D}, n: 100}
  - {problem: {name: uqtestfuns, function: Ishigami}, n: 80}
  - {problem: {name: uqtestfuns, function: OTLCircuit}, n: 40}
  - {problem: {name: uqtestfuns, function: Piston}, n: 70}
  - {problem: {name: uqtestfuns, function: RobotArm}, n: 160}
  - {problem: {name: uqtestfuns, function: Welch20D}, n: 100}
  - {problem: {name: uqtestfuns, function: WingWeight}, n: 60}
  - {problem: {name: uqtestfuns, function: Cheng2D}, n: 20}
  - {problem: {name: uqtestfuns, function: DampedOscillator}, n: 70}
  - {problem: {name: uqtestfuns, function: DetteCurved}, n: 30}
  - {problem: {name: uqtestfuns, function: DetteExp}, n: 30}
  - {problem: {name: uqtestfuns, function: Franke2}, n: 20}
  - {problem: {name: uqtestfuns, function: GenzCornerPeak, d: 6}, n: 60}
  - {problem: {name: uqtestfuns, function: LimNonPoly}, n: 20}
  - {problem: {name: uqtestfuns, function: SolarCell}, n: 50}
  - {problem: {name: uqtestfuns, function: Sulfur}, n: 90}
  - {problem: {name: uqtestfuns, function: UndampedOscillator}, n: 60}
hydra:
  sweeper:
    params:
      predictor: ok,blind,auto,polynomial
