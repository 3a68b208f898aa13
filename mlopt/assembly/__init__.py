"""From compiled densities to values, gradients and Hessians on a level."""
