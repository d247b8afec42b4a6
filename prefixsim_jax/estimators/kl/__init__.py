"""The KL divergence between two distributions whose masses are known."""
