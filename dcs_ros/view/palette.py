"""A drone has the same colour in every picture."""

import colorsys

Colour = tuple[float, float, float]
OBSTACLE: Colour = (0.45, 0.47, 0.5)
UNCERTIFIED: Colour = (1.0, 0.1, 0.1)
INK: Colour = (0.12, 0.16, 0.23)
LIMIT: Colour = (0.75, 0.22, 0.17)
GRID: Colour = (0.91, 0.92, 0.94)
WHITE: Colour = (1.0, 1.0, 1.0)


def drone_colour(index: int) -> Colour:
    """Return a drone's colour.

    Hues a golden angle apart stay distinct for any size of team. Red is kept for ``UNCERTIFIED``.
    """
    hue = 0.08 + 0.8 * ((0.63 + 0.381966 * index) % 1)
    brightness = 0.62 if index % 8 > 4 else 0.82  # The eye takes many hues for green.
    return colorsys.hsv_to_rgb(hue, 0.8, brightness)


def to_bytes(colour: Colour) -> tuple[int, int, int]:
    return round(255 * colour[0]), round(255 * colour[1]), round(255 * colour[2])
