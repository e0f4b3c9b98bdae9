"""λ, its certificate, and the margins."""
