task: fit
command: krigbench +experiment=functions out=functions tracking.enabled=false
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
