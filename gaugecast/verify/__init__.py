"""Scores, baselines, backtests and cross-validation."""
