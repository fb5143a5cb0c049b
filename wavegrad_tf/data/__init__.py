"""From recordings to training examples: finding, preparing and cropping them."""
