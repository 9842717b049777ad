"""Benchmarks of speed and accuracy. Run each alone, on an idle machine."""
