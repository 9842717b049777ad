"""The papers' studies and the benchmarks, each run by `study=NAME`."""
