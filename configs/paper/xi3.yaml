base: schelling/xi3
model: {head: paper, width: 64, aggregations: [mean], sampling_steps: 100}
training: {updates: 450000, learning_rate: 1.0e-5}
