# Uniform points.
name: random
size: 5000
