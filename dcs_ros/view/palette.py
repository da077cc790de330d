"""A drone has the same colour in every picture."""

import colorsys

Colour = tuple[float, float, float]
OBSTACLE: Colour = (0.45, 0.47, 0.5)


def drone_colour(index: int) -> Colour:
    """Hues a golden angle apart stay distinct for any size of team."""
    return colorsys.hsv_to_rgb((0.58 + 0.381966 * index) % 1, 0.8, 0.8)
