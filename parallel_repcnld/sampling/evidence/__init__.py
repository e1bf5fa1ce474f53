"""The evidence ∫ p(data | ξ) p(ξ) dξ, by a bridge from the cold draws to a known density."""
