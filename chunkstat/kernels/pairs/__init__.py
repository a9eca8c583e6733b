"""The loops of the pair scans. They only screen: what they let through is recomputed exactly."""
