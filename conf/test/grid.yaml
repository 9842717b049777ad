# The full grid whose number of points is nearest to size: 3⁸ for eight inputs.
name: grid
size: 6561
