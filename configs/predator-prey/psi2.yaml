base: predator-prey/psi1
simulator:
  psi:  # die, move, turn pregnant
    - [0.35, 0.45, 0.20]  # predator near prey
    - [0.25, 0.60, 0.15]  # predator alone
    - [0.45, 0.50, 0.05]  # prey near a predator
    - [0.35, 0.35, 0.30]  # prey alone
