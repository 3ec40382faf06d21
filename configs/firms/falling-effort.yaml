# Which workforces lose their will to work? Ten steps take the model to time 1.
simulator: {name: firms}
scenarios:
  loss: falling-effort
  steps: 10
  parameters:
    effort_a: [0, 2]
    effort_b: [0, 2]
    preference_a: [0, 2]
    preference_b: [0, 2]
    rate_shape: [0, 2]
    rate_scale: [0, 1]
    a: [0, 5]
    b: [0, 5]
    beta: [1, 4]
