# The set-up of Zosh et al. (2025), section 9: economies of four learners.
simulator: {name: dilemma, prior_strength: 25, recency: 0.1}
calibration:
  parameters: {prior_strength: [1, 100], recency: [0, 1]}
  runs: 150
  resolution: 128
diagnosis: {groups: 50, steps: [10, 30]}
