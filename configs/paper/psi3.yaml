base: predator-prey/psi3
model: {head: paper, aggregations: [sum], sampling_steps: 100, join_classes: true, rounds: auto}
training: {updates: 450000, learning_rate: 1.0e-5}
