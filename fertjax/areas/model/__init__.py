"""The hierarchical model of log rates: its posterior, and how its variances are learnt."""
