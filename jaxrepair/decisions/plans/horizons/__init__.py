"""What plans over a horizon have from a grid: counts without paths, and derivatives."""
