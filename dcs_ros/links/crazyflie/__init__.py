"""The link to a Crazyflie, through Crazyswarm2."""
