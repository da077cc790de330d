"""Prints each moving frame of TF as "name t x y z", every 20 ms of its stamps at most.

It is a program of its own because ``tf2_msgs`` may be installed only in a simulator's workspace.
"""

from contextlib import suppress
from time import sleep

import rclpy
from rclpy.executors import ExternalShutdownException
from tf2_msgs.msg import TFMessage

PERIOD = 0.02  # s


def main():
    printed = {}

    def on_tf(message):
        for each in message.transforms:
            time = each.header.stamp.sec + each.header.stamp.nanosec * 1e-9
            if time >= printed.get(name := each.child_frame_id, 0) + PERIOD:
                printed[name] = time
                place = each.transform.translation
                print(name, time, place.x, place.y, place.z, flush=True)

    rclpy.init()
    node = rclpy.create_node("tf_recorder")
    node.create_subscription(TFMessage, "/tf", on_tf, 1)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        while True:
            rclpy.spin_once(node)
            sleep(PERIOD)  # A simulator may publish thousands of times a second.


if __name__ == "__main__":
    main()
