base: predator-prey/psi1
simulator:
  psi:  # die, move, turn pregnant
    - [0.15, 0.35, 0.50]  # predator near prey
    - [0.25, 0.45, 0.30]  # predator alone
    - [0.45, 0.40, 0.15]  # prey near a predator
    - [0.30, 0.40, 0.30]  # prey alone
