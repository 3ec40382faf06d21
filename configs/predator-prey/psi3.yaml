base: predator-prey/psi1
simulator:
  psi:  # die, move, turn pregnant
    - [0.15, 0.30, 0.55]  # predator near prey
    - [0.30, 0.55, 0.15]  # predator alone
    - [0.70, 0.20, 0.10]  # prey near a predator
    - [0.10, 0.40, 0.50]  # prey alone
