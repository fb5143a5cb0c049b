"""Levels, noise and the sampler: plain functions of tensors and a denoiser."""
