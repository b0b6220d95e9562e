"""The methods that the Gaussian sum filter is compared with, on the same model and the same state.

Each keeps one Gaussian for a cell. Their settings come from `python -m benchmarks.accuracy.tune_rivals`.
"""
