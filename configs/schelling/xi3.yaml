base: schelling/xi2
simulator: {tolerance: 0.875}
