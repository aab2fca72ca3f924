"""The models, each a short assembly of processes, a population and likelihoods."""
