"""What happens before the first sample: checks and compilation."""
