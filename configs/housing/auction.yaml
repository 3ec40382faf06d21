# The auction model of Monti et al. (2023), learned from many starting cities.
base: housing/counts
simulator: {name: housing-auction}
