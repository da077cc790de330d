"""The scene as a MarkerArray."""

from collections import Counter
from collections.abc import Iterable

from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Point
from transforms3d.quaternions import mat2quat
from visualization_msgs.msg import Marker, MarkerArray

from dcs_ros.nodes.wire import WORLD
from dcs_ros.view.scene import Shape


def to_markers(shapes: Iterable[Shape], stamp: Time) -> MarkerArray:
    """Each layer is a marker namespace, which RViz can switch on and off."""
    counts: Counter[str] = Counter()
    markers = []
    for shape in shapes:
        marker = Marker(ns=shape.layer, id=counts[shape.layer], type=getattr(Marker, shape.kind.upper()))
        counts[shape.layer] += 1
        marker.header.frame_id, marker.header.stamp, marker.text = WORLD, stamp, shape.text
        position, orientation, colour = marker.pose.position, marker.pose.orientation, marker.color
        position.x, position.y, position.z = shape.position.tolist()
        orientation.w, orientation.x, orientation.y, orientation.z = mat2quat(shape.rotation).tolist()
        marker.scale.x, marker.scale.y, marker.scale.z = shape.size.tolist()
        colour.r, colour.g, colour.b, colour.a = *shape.colour, shape.opacity
        marker.points = [Point(x=float(x), y=float(y), z=float(z)) for x, y, z in shape.points]
        if shape.layer == "links":
            marker.lifetime = Duration(sec=1)  # The one layer that can vanish.
        markers.append(marker)
    return MarkerArray(markers=markers)
