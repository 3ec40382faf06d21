# Binary opinions. The box varies the training populations; a surrogate sees each agent's own
# mu and gamma, so these parameters are not among its inputs.
simulator: {name: opinions}
ramification:
  runs: 64
  steps: 8
  branches: 16
  box: {r: [0.1, 0.9], mu_a: [0.5, 5], mu_b: [0.5, 5], gamma_a: [0.5, 5], gamma_b: [0.5, 5]}
model: {aggregations: [mean]}
training: {updates: 3000, batch: 1024}
evaluation: {fresh_starts: 3}
