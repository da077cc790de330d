"""The scene as a MarkerArray, and back."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from dcs_ros.view.scene import MARKER_TYPES, Shape

_KINDS = {number: kind for kind, number in MARKER_TYPES.items()}


def to_markers(shapes: Iterable[Shape], header: Header) -> MarkerArray:
    """Convert shapes to markers. Each layer is a marker namespace, which RViz can switch on and off."""
    counts: Counter[str] = Counter()
    markers = []
    for shape in shapes:
        marker = Marker(ns=shape.layer, id=counts[shape.layer], type=MARKER_TYPES[shape.kind])
        counts[shape.layer] += 1
        marker.header = header
        marker.text = shape.text
        position = marker.pose.position
        orientation = marker.pose.orientation
        colour = marker.color
        position.x, position.y, position.z = shape.position.tolist()
        orientation.w, orientation.x, orientation.y, orientation.z = shape.orientation.tolist()
        marker.scale.x, marker.scale.y, marker.scale.z = shape.size.tolist()
        colour.r, colour.g, colour.b, colour.a = *shape.colour, shape.opacity
        marker.points = [Point(x=x, y=y, z=z) for x, y, z in np.asarray(shape.points, float).tolist()]
        marker.lifetime.sec = shape.lifetime
        markers.append(marker)
    return MarkerArray(markers=markers)


def from_markers(message: MarkerArray) -> Iterator[Shape]:
    """Yield the shapes that RViz would draw of this message. The live page draws nothing else."""
    for marker in message.markers:
        position = marker.pose.position
        turn = marker.pose.orientation
        size = marker.scale
        colour = marker.color
        yield Shape(
            marker.ns,
            _KINDS[marker.type],
            (colour.r, colour.g, colour.b),
            colour.a,
            np.array([size.x, size.y, size.z]),
            np.array([position.x, position.y, position.z]),
            np.array([turn.w, turn.x, turn.y, turn.z]),
            np.array([(point.x, point.y, point.z) for point in marker.points]),
            marker.text,
        )
