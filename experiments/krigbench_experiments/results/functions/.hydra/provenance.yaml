task: fit
command: 'python run.py +experiment=functions tracking.enabled=false out=ours_functions

  python run.py +experiment=functions ''predictor=libkriging,{name:libkriging,covariance:matern5_2},{name:libkriging,covariance:matern5_2,noisy:true},egobox,openturns''
  tracking.enabled=false out=peers_functions

  python run.py +experiment=functions ''predictor=sklearn,{name:sklearn,noisy:true},botorch,smt''
  replicates=1 tracking.enabled=false out=slow_functions'
platform: Linux x86_64
versions:
  krigbench: 0.1.0
  python: 3.11.7
  numpy: 2.4.6
  scipy: 1.17.1
  pandas: 3.1.2
  scikit-learn: 1.9.1
  hydra-core: 1.3.8
  joblib: 1.6.0
  mlflow: 3.18.2
  egobox: 1.0.0
  openturns: '1.28'
  pylibkriging: 1.2.2
  botorch: 0.18.1
  smt: 2.15.0
