# The outbreak reported in the British Medical Journal of 4 March 1978.
simulator: {name: "examples/boarding_school.py:school"}
observation: {noise: negative-binomial, dispersion: 100}
calibration:
  parameters:
    contagion: [1, 5]
    sent_to_bed: [0.2, 1]
    days_in_bed: [1, 5]
    stays_vary: [0.1, 1.2]  # Their standard deviation, as a share of the mean.
    first_cases: [1, 15]
