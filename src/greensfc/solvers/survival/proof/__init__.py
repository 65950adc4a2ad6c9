"""What is proven about protected plans: the least that they lose, and the least that they draw."""
