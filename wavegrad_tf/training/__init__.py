"""What `fit` needs beyond the step: data, losses, checkpoints, strategies and runs."""
