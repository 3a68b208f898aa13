"""Ways to lower a quadratic model."""
