"""The harmonic WaveGrad: the paper's algorithms, with a network that knows what a sinusoid is."""
