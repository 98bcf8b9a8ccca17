"""The score-driven state space recursion (Delle Monache, Petrella and Venditti, 2021), which several kinds share."""
