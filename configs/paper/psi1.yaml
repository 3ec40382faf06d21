# The method of Cozzi et al. (2025) as published: 100 epochs of 10 steps x 450 branches.
# It needs a GPU, and hours.
base: predator-prey/psi1
model:
  {head: paper, width: 64, aggregations: [sum], sampling_steps: 100, join_classes: true, rounds: auto}
training: {updates: 450000, learning_rate: 1.0e-5}
