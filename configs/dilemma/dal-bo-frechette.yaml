# The experiment of Dal Bó and Fréchette (2011): pairs as economies, lab sittings as blocks.
# The reward for mutual cooperation differs by treatment, and comes from the table's column r.
base: dilemma/default
simulator: {players: 2, sucker: 12, temptation: 50, punishment: 25}
table: {run: group, step: period, agent: id, block: date, rename: {coop: cooperate, r: reward}}
calibration:
  parameters: {prior_strength: [0, 100], recency: [0, 1]}
  runs: 10
