# The count model of Monti et al. (2023), learned from many starting cities.
simulator: {name: housing-counts}
ramification: {runs: 2000, steps: 25, branches: 4}
model: {width: 128, layers: 2, aggregations: [mean]}
training: {updates: 2500, batch: 256, learning_rate: 0.003}
evaluation: {fresh_starts: 10, fields: [price]}
