name: bootstrap
replicates: 1000
algorithm: analytic # or fixed, extend, pointwise
reestimate: true
