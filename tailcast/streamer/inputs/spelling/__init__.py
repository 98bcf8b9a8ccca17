"""How numbers and times are spelt: what one cell can mean, and what a whole column shows that it does."""
