# Predators and prey at the size of Cozzi et al. (2025).
simulator:
  name: predator-prey
  psi:  # die, move, turn pregnant
    - [0.15, 0.45, 0.40]  # predator near prey
    - [0.25, 0.55, 0.20]  # predator alone
    - [0.30, 0.45, 0.25]  # prey near a predator
    - [0.15, 0.40, 0.45]  # prey alone
ramification: {runs: 1, steps: 10, branches: 500}
# Joined into one, the classes would leave the denoising network nothing to do.
# It draws only the move, given the phase, so more steps, updates or width gain nothing.
model: {width: 32, aggregations: [mean, max], sampling_steps: 3, join_classes: false, rounds: "off"}
training: {updates: 500, learning_rate: 0.03}
evaluation: {fields: [phase], fresh_starts: 0}
