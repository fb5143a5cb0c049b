"""The paper's network: its three blocks, and the denoiser that wires them."""

from wavegrad_tf.network.denoiser import Denoiser

__all__ = ["Denoiser"]
