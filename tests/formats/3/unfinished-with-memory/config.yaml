format: 1
seed: 0
simulator: {}
ramification:
  runs: 8
  steps: 4
  branches: 2
  box: {}
table:
  run: null
  step: null
  interval: null
  agent: null
  names: null
  rename: {}
  columns: null
  kinds: {}
  bounds: {}
  angles: null
  one_hot: true
  given: []
  world: true
  position: null
  geographic: null
  size: null
  origin: null
  wrap: null
  exclusive: false
  absolute: false
  neighbours: []
  direction: both
  leaving: true
  entering: null
  extinction: null
  parent: null
  block: null
  encoding: null
  decimal: null
  day_first: null
  sheet: null
model:
  head: direct
  graph: messages
  width: 8
  layers: 1
  aggregations: [mean, max, sum]
  tau_max: 100
  sampling_steps: 20
  join_classes: true
  rescale: true
  bins: 12
  memory: 'on'
  population: auto
  shocks: auto
  rounds: auto
  conserved: auto
  without: []
training: {updates: 40, batch: 64, learning_rate: 0.004, weight_decay: 0.0, refit: true,
  accelerator: auto, devices: 1, nodes: 1}
evaluation: {steps: 3, runs: 8, branches: 20, fields: null, fresh_starts: 1, folds: 5,
  fold: 0}
wandb: {mode: 'off', project: gdn}
