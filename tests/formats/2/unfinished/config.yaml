format: 1
seed: 0
simulator:
  name: predator-prey
  psi:
  - [0.15, 0.45, 0.4]
  - [0.25, 0.55, 0.2]
  - [0.3, 0.45, 0.25]
  - [0.15, 0.4, 0.45]
  agents: 60
  alive: 30
  size: 6
ramification:
  runs: 4
  steps: 3
  branches: 30
  box: {}
table:
  run: null
  step: null
  agent: null
  names: null
  rename: {}
  columns: null
  kinds: {}
  position: null
  size: null
  origin: null
  wrap: null
  exclusive: false
  absolute: false
  neighbours: []
  direction: both
  leaving: true
  block: null
  encoding: null
  decimal: null
  day_first: null
  sheet: null
model:
  head: diffusion
  graph: messages
  width: 8
  layers: 1
  aggregations: [mean, max]
  tau_max: 100
  sampling_steps: 10
  join_classes: true
training: {updates: 6, batch: 64, learning_rate: 0.004, weight_decay: 0.0, refit: true,
  accelerator: auto, devices: 1, nodes: 1}
evaluation:
  steps: 3
  runs: 8
  branches: 20
  fields: [phase]
  fresh_starts: 0
  folds: 5
  fold: 0
wandb: {mode: 'off', project: gdn}
