task: fit
command: 'python run.py +experiment=simulators problem.part=held_out,tuning ''predictor=ok,blind,auto,robust,{name:robust,noise:estimate}''
  tracking.enabled=false out=kriging_simulators

  python run.py +experiment=simulators problem.part=held_out,tuning predictor=polynomial,rbf,random_forest,boosting
  replicates=1 tracking.enabled=false out=others_simulators

  python run.py +experiment=simulators problem.part=held_out,tuning ''predictor=libkriging,{name:libkriging,covariance:matern5_2},{name:libkriging,covariance:matern5_2,noisy:true},egobox,openturns''
  tracking.enabled=false out=peers_simulators

  python run.py +experiment=simulators problem.part=held_out,tuning ''predictor=sklearn,{name:sklearn,noisy:true},botorch''
  replicates=1 tracking.enabled=false out=slow_simulators

  python run.py +experiment=simulators problem.part=held_out predictor=smt ''problem.files=[mhd_generator,nanobeam,fission_gas,radiative_shock,jet_quenching,goku_power,reformer,carbon_capture,coastal_flood,water_utility,biofuel_policy]''
  replicates=1 tracking.enabled=false out=smt_held_out

  python run.py +experiment=simulators problem.part=tuning predictor=smt ''problem.files=[goldstein,genie_pc,sicopolis,uvic,heart_passive,flyer_plate,bison_fuel,rod_ejection,mit_reactor,turbofan_deck,yacht,cs_amplifier,rocket_booster,photonic_fibre,criticality,refrigerant,travel_demand]''
  replicates=1 tracking.enabled=false out=smt_tuning'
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
