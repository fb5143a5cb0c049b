"""The paper's WaveGrad: its network, and Algorithm 2 from white noise."""
