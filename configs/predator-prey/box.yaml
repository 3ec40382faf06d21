# One surrogate for every matrix in a box that holds all four of the paper's.
base: predator-prey/psi1
ramification:
  runs: 1000
  steps: 12
  branches: 5
  box:
    predator_near_die: [0.10, 0.40]
    predator_near_breed: [0.15, 0.59]
    predator_alone_die: [0.20, 0.35]
    predator_alone_breed: [0.10, 0.35]
    prey_near_die: [0.25, 0.72]
    prey_near_breed: [0.02, 0.28]
    prey_alone_die: [0.06, 0.40]
    prey_alone_breed: [0.25, 0.55]
model: {head: direct, width: 64, sampling_steps: 10, join_classes: true, rounds: auto}
training: {updates: 9000, batch: 1536, learning_rate: 0.003}
evaluation: {fresh_starts: 4}
