# Four real vehicles, one on each kind of link, swap across a room. To try it with no hardware, run
# `dcs hil vehicles4` in one terminal and `dcs launch vehicles4 --arm` in another. See docs/first-flight.md.
format: 1
name: vehicles4
duration: 30
noise: {position: 0.005, velocity: 0.05}
limits:
  velocity: 1.0
  acceleration: 2
  workspace: {min: [-2.5, -2.5, 0.4], max: [2.5, 2.5, 2.2]}
safety: {distance: 0.5, downwash: 2, risk: 0.0001}
drones:
  - name: cf1
    start: [1.5, 0, 1]
    goal: [-1.5, 0, 1]
    vehicle: {link: crazyswarm2, setpoints: go_to}
  - name: custom
    start: [0, 1.5, 1]
    goal: [0, -1.5, 1]
    vehicle: {link: ros}
  - name: px4
    start: [-1.5, 0, 1]
    goal: [1.5, 0, 1]
    vehicle:
      link: mavlink
      autopilot: px4
      address: udpin:127.0.0.1:14541
      system: 1
      origin: [-1.5, 0, 0]
      setpoint_timeout: 0.5
  - name: copter
    start: [0, -1.5, 1]
    goal: [0, 1.5, 1]
    vehicle:
      link: mavlink
      autopilot: ardupilot
      address: udpin:127.0.0.1:14551
      system: 2
      origin: [0, -1.5, 0]
      setpoint_timeout: 0.25
