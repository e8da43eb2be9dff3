"""Small networks, solved as Markov chains."""
