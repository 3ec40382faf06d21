# Schelling's model at the size of Cozzi et al. (2025).
simulator: {name: schelling, tolerance: 0.75}
ramification: {runs: 1, steps: 10, branches: 500}
evaluation: {fresh_starts: 0}
model: {aggregations: [mean, max], sampling_steps: 10, width: 32}
training: {learning_rate: 0.01}
