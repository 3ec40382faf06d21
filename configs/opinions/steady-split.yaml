# Which populations stay divided, with neither swings nor consensus?
simulator: {name: opinions}
scenarios:
  loss: steady-split
  steps: 500
  parameters: {r: [0, 1], mu_a: [0, 5], mu_b: [0, 5], gamma_a: [0, 5], gamma_b: [0, 5]}
