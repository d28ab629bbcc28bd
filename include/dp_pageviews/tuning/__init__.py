"""The paper's Tune stage: expected metrics for a grid of settings. It draws no noise."""
