# Each group takes the name of any registered plugin; none needs a file here.
defaults:
  - _self_
  - predictor: ok
  - problem: borehole
  - design: lhd    # with any design, design.edges=0.5 moves the runs towards the edges
  - kernel: null
  - selection: null
  - optimizer: null
  - test: random
  - variance: classic # or calibrated, bootstrap
  - backend: joblib
  - study: null

task: fit          # --help shows the others
n: null            # runs in the design; 5d is five per input, and the default is 10d
seed: 0
replicates: 1      # replicate k uses seed + k
folds: null        # K-fold scores for runs without a test set; 5 when comparing on a table; 0 for none
cases: null        # settings that are no cross product, as in [{problem:branin,n:20},{problem:piston,n:70}]
add_noise: null    # noise on a function's runs: its standard deviation, as a share of the function's
spoil: null        # make one run of a function wrong: tenfold, zero or code

# Options of the predictors. null leaves each predictor its own default.
scaling: null      # the units of theta: unit, levels, standard or none
theta: null        # fixed: a number, or one per input
theta_bounds: null # [low,high]
objective: null    # ml, reml or loo
trend: null        # linear, pure_quadratic, quadratic, or a list of terms
noise: null        # a variance, one per row, or estimate
transform: null    # of the response: none, log or boxcox
warp: null         # true estimates a monotone warp of each input
additive: null     # true adds a one-dimensional kernel for each input
prior: null        # true puts a weak prior on the parameters
directions: null   # 1 or 2 learns that many oblique directions
support: null      # of the response: positive, negative or [low,high]

out: null          # by default a fresh dated folder under outputs
resume: false      # do only what is missing in out
overwrite: false   # replace what is in out
n_jobs: -1         # worker processes; -1 is one per core
timeout: null      # seconds for each trial, or each run of a simulator
baseline: null     # the method that others are compared with; by default ok
rank_by: null      # any metric, or a column such as fit_seconds; by default rmspe
factor: null       # compare the values of this key, such as design or optimizer, over all the rest
names: null        # what the report calls methods, as in "ok:Ordinary kriging,lk:Limit kriging"
keep_predictions: false # true lets a metric that is written later score the trials
plot_format: png   # pdf or svg also writes each plot in that format
plot_width: null   # of each plot: inches, or a length such as 85mm
plot_style: null   # a Matplotlib style: its name, or a .mplstyle file
plugin_dir: null   # a folder of your own plugins
data_dir: null     # your copies of the data that some studies and experiments use

inputs: null       # task=design, suggest: ranges such as temp:20:80,load:gumbel:600:80, or a file of them
fidelities: null   # task=design: the runs at each fidelity, the cheapest first, as in [30,6]
goals: null        # task=suggest, optimize: responses to improve, as in mass:min,lift:max
constraints: null  # limits on responses, as in "stress<=250,30<=frequency<=40"
rules: null        # on the inputs, as in "w+h<=1.5,a+b+c==1"
reference: null    # with several goals, the worst value of each that is of use, as in mass:20
risk: null         # under scatter, the largest chance of breaking a limit that will do, as in 1e-3
tolerances: null   # how chosen inputs deviate from their values, as in depth:normal:0:0.002
correlations: null # of inputs that scatter, as in a:b:0.5,a:c:-0.2; also for task=propagate
crashes: fail      # under scatter a crash counts as a broken limit, unless this is ignore
costs: null        # of a run at each fidelity, as in 0:1,1:10 or coarse:1,fine:10
budget: null       # task=optimize: how many runs to make; with costs, what they may cost in all
initial: null      # how many of them are a design; by default two per input, and two more
simulator:         # task=optimize: a command or a function; with neither, the problem is run
  command: null    # as in "./solve {a} {b}". It prints lines such as y = 1.5
  function: null   # file.py:name or module:name
  templates: null  # files or folders, copied to each run's folder with {a} filled in
  result: null     # a JSON or CSV file that the command writes, in place of printed lines
  patience: 5      # stop if this many first runs all fail
model: null        # task=predict, suggest, export, propagate: a model.npz
points: null       # task=predict: a table of points
results: null      # task=report: folders to join, as in a,b; without any, the MLflow experiment
kind: null         # task=list: one kind of plugin, or experiment, or key
interval:          # task=predict
  level: 0.95
  noise: false     # true gives the interval of a new noisy run
suggest:
  k: 1
  rule: variance   # or improvement
  goal: min        # or max
distributions: null # task=propagate: as in load:normal:100:10,alloy:a=0.7/b=0.3, or a file of them
propagate:
  points: 8192     # in the sample of the inputs
  responses: null  # names; by default all
measured:          # task=calibrate, optimize: measured=FILE is short for measured.file=FILE
  file: null       # a table of measured responses, and of the controls at which they were measured
  sd: null         # their error: 0.05, 2%, estimate, or flow:0.1,head:2%; by default columns sd_NAME
  ignore: null     # columns to pass over
priors: null       # of the unknowns, written as distributions; by default even over their ranges
calibrate:
  discrepancy: auto # true always adds one, and false never
  draws: 2000
export:
  format: python   # or c, or javascript
  gradient: false  # true adds the derivatives by the inputs
  outside: false   # true adds a test for a point beyond the runs' ranges
  prefix: null     # of the file and its names, in place of model
tracking:
  enabled: true
  experiment: krigbench
  trials: true     # false logs a sweep's parent run alone
  artifacts: false # true keeps a model and plots for each trial of a sweep
