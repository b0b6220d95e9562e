"""What stands between a sample and the filter, and between the model and the published limits."""
