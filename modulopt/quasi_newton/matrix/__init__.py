"""The L-BFGS matrix W: its pairs, their corrections, and its product with g."""
