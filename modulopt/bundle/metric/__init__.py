"""The metric of the proximal term, given or learnt."""
