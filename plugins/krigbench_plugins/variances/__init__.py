"""Ways to state how uncertain a fitted predictor is."""
