# One surrogate for every matrix in a box that holds all four of the paper's.
base: predator-prey/psi1
ramification:
  runs: 400
  steps: 12
  branches: 6
  box:
    predator_near_die: [0.10, 0.40]
    predator_near_breed: [0.15, 0.59]
    predator_alone_die: [0.20, 0.35]
    predator_alone_breed: [0.10, 0.35]
    prey_near_die: [0.25, 0.72]
    prey_near_breed: [0.02, 0.28]
    prey_alone_die: [0.06, 0.40]
    prey_alone_breed: [0.25, 0.55]
model: {head: direct}
training: {updates: 6000, batch: 1024}
evaluation: {fresh_starts: 4}
